"""TIFF files as t, c, z, y, x stacks that are read plane by plane. No file stays open."""
