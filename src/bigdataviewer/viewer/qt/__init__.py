"""The widgets: they draw a session, and forward events to it."""
