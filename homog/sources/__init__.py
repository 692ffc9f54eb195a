"""Where records come from: one reader a format, recognized by content. docs/input.md describes them."""

from homog.sources.records import read, read_stations

__all__ = ["read", "read_stations"]
