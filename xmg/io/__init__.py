"""Sample tables, GSLIB files, the Zarr store and exports."""
