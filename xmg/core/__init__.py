"""Errors, names, compilation and Dask graphs: what every other package builds on."""
