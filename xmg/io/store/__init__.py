"""Zarr stores that resume, and that explain themselves."""
