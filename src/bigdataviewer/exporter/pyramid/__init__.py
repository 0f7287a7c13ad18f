"""Choosing levels, and computing them while a view streams past."""
