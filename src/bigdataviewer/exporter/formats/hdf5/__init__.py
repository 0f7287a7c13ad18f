"""XML/HDF5, in Java BigDataViewer's layout."""
