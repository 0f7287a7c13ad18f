from chunked_stores import loopback_only  # noqa: F401
