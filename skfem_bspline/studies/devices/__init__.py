"""Devices with ports: from shapes and segments to a scene, and from its fields to S."""
