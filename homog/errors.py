"""What homog says when something is wrong."""

from __future__ import annotations

from collections.abc import Iterable
from difflib import get_close_matches


class HomogError(ValueError):
    """A fault that the user can mend. The message names the file, the place and the cause; commands print it alone."""


class HomogWarning(UserWarning):
    """Something that the user should know, which does not stop the work."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: its near matches, or nothing."""
    near = get_close_matches(word, list(known), n=3)
    return f" Did you mean {' or '.join(map(repr, near))}?" if near else ""
