"""Servers that hand out chunks over HTTP."""
