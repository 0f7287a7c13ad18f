"""How a command gets its answers: from a dialog, or from a macro."""
