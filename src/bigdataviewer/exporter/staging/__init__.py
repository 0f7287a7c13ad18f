"""Putting an export in place, so that the path holds the whole old dataset or the whole new one."""
