"""What homog says when something is wrong."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from difflib import get_close_matches


class HomogError(ValueError):
    """A fault that the user can mend. The message names the file, the place and the cause; commands print it alone."""


class HomogWarning(UserWarning):
    """Something that the user should know, which does not stop the work."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: its near matches, or nothing."""
    near = get_close_matches(word, list(known), n=3)
    return f" Did you mean {' or '.join(map(repr, near))}?" if near else ""


def first_few(items: Sequence[str], most: int) -> list[str]:
    """The first items of a list that may be too long for a message, and then how many more there are."""
    return [*items[:most], f"and {len(items) - most:,} more"] if len(items) > most else list(items)


def shortened(items: Sequence[str], most: int, separator: str = ", ") -> str:
    """The same on one line."""
    few = first_few(items, most)
    return " ".join([separator.join(few[:most]), *few[most:]])
