"""N5 and OME-Zarr: folders of chunks.

They are written without a store library. Those start threads that a fork cannot survive, hide which file a full disk
hit, and hold a whole shard in memory.
"""
