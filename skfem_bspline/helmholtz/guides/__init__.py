"""Guides that go on for ever: their cross sections, their modes, and the maps that end them."""
