"""Slices and slabs through sources, as pictures. Importing the package loads no kernels."""
