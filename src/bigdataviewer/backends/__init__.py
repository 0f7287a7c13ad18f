"""One module per `ImageLoader` format: a chunk grid, and how to load its chunks."""
