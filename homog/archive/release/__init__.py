"""Releases: what one holds, how it is sealed as a BagIt folder, and how it gets to its target."""
