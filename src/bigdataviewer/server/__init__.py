"""`bdv serve`: datasets over HTTP, in the protocol of BigDataServer."""
