"""N5 and Zarr: arrays stored as many small objects."""
