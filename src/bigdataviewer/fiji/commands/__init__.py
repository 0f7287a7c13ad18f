"""The menu commands. Each is the function `run` of a module whose name ends in `_command`."""
