"""What users say of a variable of their own: its bounds, its names, and whether it is a total."""

from __future__ import annotations

import re
from collections.abc import Sequence
from math import inf, isfinite
from typing import Any

import numpy as np

from homog.errors import HomogError
from homog.variables import KNOWN_VARIABLES

_BEYOND = 0.02  # the share of values out of bounds that shows a mistake


def bounds_of(given: str | Sequence[float]) -> dict[str, float]:
    """From '0,100', '0,' or a pair of numbers."""
    try:
        ends: list[Any] = given.split(",") if isinstance(given, str) else list(given)
        low, high = (open_ if end in ("", None) else float(end) for end, open_ in zip(ends, (-inf, inf), strict=True))
    except (ValueError, TypeError):
        low = high = 0
    if not low < high:
        raise HomogError(f"--bounds takes the least and the greatest value, such as 0,100 or 0, but got {given!r}.")
    return {key: end for key, end in {"lower_bound": low, "upper_bound": high}.items() if isfinite(end)}


def standard_name_of(given: str) -> dict[str, str]:
    if not re.fullmatch(r"[a-z]\w*", str(given), re.ASCII):
        raise HomogError(f"{given!r} is not a CF standard name, such as water_vapor_partial_pressure_in_air.")
    return {"declared_standard_name": given}


def is_the_known_one(name: str, values: np.ndarray, units: str | None, frequency: str) -> bool:
    """Whether a variable that was declared as the user's own is what the table has under that name."""
    known = KNOWN_VARIABLES[name]
    plausible = known.plausible_daily if frequency == "daily" else known.plausible_monthly
    return units in (None, known.units) and not _is_beyond(values, *plausible)


def check_bounds(name: str, values: np.ndarray, attrs: dict[str, Any], where: str) -> None:
    """Bounds in other units would flatten the series."""
    low, high = attrs.get("lower_bound", -inf), attrs.get("upper_bound", inf)
    if (isfinite(low) or isfinite(high)) and _is_beyond(values, low, high):
        raise HomogError(
            f"{where}: {name} runs from {float(np.nanmin(values)):g} to {float(np.nanmax(values)):g}, and is often"
            f" outside its bounds, {low:g} to {high:g}. Give --bounds in the values' units, or name a code with"
            " --missing."
        )


def _is_beyond(values: np.ndarray, low: float, high: float) -> bool:
    return bool(((values < low) | (values > high)).sum() > _BEYOND * np.isfinite(values).sum())
