"""Grids and targets, anisotropy and neighbour search."""
