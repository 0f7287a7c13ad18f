"""How sources look: colours, ranges, groups, settings files and the first picture. Knows no Qt."""

from bigdataviewer.display.first_picture import Look, setup_looks

__all__ = ["Look", "setup_looks"]
