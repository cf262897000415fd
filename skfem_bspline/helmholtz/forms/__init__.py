"""The weak form on a domain: its integrals over triangles, walls and curved interfaces."""
