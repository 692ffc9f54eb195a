"""The arrays inside what steps take and give: named tuples, dicts, and objects with a method `with_arrays`."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Annotated, Any, TypeAlias, TypeVar, get_type_hints

import numpy as np

Tree = TypeVar("Tree")

Large: TypeAlias = Annotated[np.ndarray, "may be a dask array"]
"""An array that grows with both stations and time. Only inside a step is it sure to be numpy's."""


class Placeholder:
    """Stands for an array that is elsewhere."""


def is_lazy(array: object) -> bool:
    return hasattr(type(array), "numblocks")


def is_array(thing: object) -> bool:
    return isinstance(thing, np.ndarray | Placeholder) or is_lazy(thing)


def with_arrays(tree: Tree, change: Callable[[Any], Any]) -> Tree:
    if isinstance(tree, tuple | dict):
        branches = tree.values() if isinstance(tree, dict) else tree
        return _like(tree, [with_arrays(branch, change) for branch in branches])
    if is_array(tree):
        return change(tree)
    walk = getattr(type(tree), "with_arrays", None)
    return walk(tree, change) if walk else tree


def arrays_in(tree: object) -> list[Any]:
    found: list[Any] = []
    with_arrays(tree, found.append)
    return found


def with_large(output: Any, change: Callable[[np.ndarray], Any], is_large: bool = False) -> Any:
    """Change the fields that are declared `Large`, and each array in a dict that has over one dimension."""
    if isinstance(output, np.ndarray):
        array = output if output.base is None else output.copy()  # a view would keep its whole block alive
        return change(array) if is_large and array.ndim > 1 and array.size else array
    large = _large_fields(output.__class__) if isinstance(output, tuple) else output
    return _like(output, [with_large(branch, change, name in large) for name, branch in _branches(output).items()])


def zipped(trees: list[Any], join: Callable[[list[Any]], Any]) -> Any:
    """One tree from several of the same form."""
    if is_array(trees[0]):
        return join(trees)
    columns = zip(*(_branches(tree).values() for tree in trees), strict=True)
    return _like(trees[0], [zipped(list(column), join) for column in columns])


def _branches(tree: Any) -> dict[Any, Any]:
    if isinstance(tree, dict):
        return tree
    return tree._asdict() if hasattr(tree, "_asdict") else dict(enumerate(tree))


def _like(tree: Any, branches: list[Any]) -> Any:
    if isinstance(tree, dict):
        return dict(zip(tree, branches, strict=True))
    return tree._make(branches) if hasattr(tree, "_make") else tuple(branches)


@cache
def _large_fields(kind: type) -> set[str]:
    return {name for name, hint in get_type_hints(kind, include_extras=True).items() if hint == Large}
