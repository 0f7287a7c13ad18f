"""BigStitcher's and Multiview Reconstruction's loaders of raw files, which read through our readers."""
