"""XML/HDF5. h5py finds the datasets; kernels find, read and decode their chunks outside its lock."""

from bigdataviewer.backends.hdf5.loader import Hdf5Loader

__all__ = ["Hdf5Loader"]
