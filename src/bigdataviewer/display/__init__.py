"""How sources look: colours, ranges, groups, settings files and the first picture. Knows no Qt."""
