"""Volumes computed from a dataset."""
