"""`bdv serve`: datasets over HTTP, in the protocol of BigDataServer and as OME-Zarr."""
