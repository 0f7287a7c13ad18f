"""What a viewer does, without a toolkit: its session, commands, keys and tools."""
