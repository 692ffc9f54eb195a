"""Two stations: those that have only each other, and a closed one with its successor."""

from homog.pairs.alone import open_breaks, with_pair
from homog.pairs.joins import joined, rejoined, unsized_joins
from homog.pairs.likely import likely_joins
from homog.pairs.overlap import levelled, with_overlaps

__all__ = [
    "joined",
    "levelled",
    "likely_joins",
    "open_breaks",
    "rejoined",
    "unsized_joins",
    "with_overlaps",
    "with_pair",
]
