"""GSLIB's own files: grids of any length, and parameter files."""
