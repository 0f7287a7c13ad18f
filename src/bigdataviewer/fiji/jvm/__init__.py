"""Reaching Java: in this process, or from the worker that an ordinary ImageJ starts."""
