"""Writing planes as a microscope delivers them, into a dataset that can be read meanwhile."""
