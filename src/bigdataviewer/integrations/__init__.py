"""Entry points through which other programs open our data."""
