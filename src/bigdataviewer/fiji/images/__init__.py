"""Voxels on their way to and from Java."""
