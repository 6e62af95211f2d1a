"""Grids, axes, coordinate systems, anisotropy, rasters and alignment."""
