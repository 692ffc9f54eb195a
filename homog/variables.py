"""The variables that are known by name, and the same description for a user's own."""

from __future__ import annotations

from collections.abc import Mapping
from math import inf
from typing import Any, Literal, NamedTuple

Kind = Literal["additive", "multiplicative"]
Range = tuple[float, float]


class Variable(NamedTuple):
    """What homog must know of a variable."""

    long_name: str
    standard_name: str  # CF's; empty if there is none
    units: str
    kind: Kind
    bounds: Range = (-inf, inf)  # no adjusted or filled value leaves these
    total: bool = False  # a month is the sum of its days, not their mean
    plausible_daily: Range = (-inf, inf)  # just beyond the world's records
    plausible_monthly: Range = (-inf, inf)


_ADD: Kind = "additive"
_RATIO: Kind = "multiplicative"
_ANY, _POSITIVE = (-inf, inf), (0, inf)

# fmt: off
KNOWN_VARIABLES = {name: Variable(*row) for name, row in {
    "tavg": ("mean air temperature", "air_temperature", "degC", _ADD, _ANY, False, (-90, 60), (-85, 55)),
    "tmax": ("maximum air temperature", "air_temperature", "degC", _ADD, _ANY, False, (-90, 60), (-85, 55)),
    "tmin": ("minimum air temperature", "air_temperature", "degC", _ADD, _ANY, False, (-90, 60), (-85, 55)),
    "prcp": ("precipitation", "lwe_thickness_of_precipitation_amount", "mm", _RATIO, _POSITIVE, True,
             (0, 1900), (0, 9500)),
    "ps": ("station pressure", "surface_air_pressure", "hPa", _ADD, _POSITIVE, False, (300, 1100), (300, 1100)),
    "psl": ("sea-level pressure", "air_pressure_at_mean_sea_level", "hPa", _ADD, _POSITIVE, False,
            (860, 1100), (900, 1070)),
    "hurs": ("relative humidity", "relative_humidity", "%", _ADD, (0, 100), False, (0, 105), (2, 105)),
    "sund": ("sunshine duration", "duration_of_sunshine", "h", _RATIO, _POSITIVE, True, (0, 24), (0, 744)),
    "sfcWind": ("wind speed", "wind_speed", "m s-1", _RATIO, _POSITIVE, False, (0, 60), (0, 35)),
    "snd": ("snow depth", "surface_snow_thickness", "cm", _RATIO, _POSITIVE, False, (0, 1200), (0, 1200)),
    "snowfall": ("fresh snow", "thickness_of_snowfall_amount", "cm", _RATIO, _POSITIVE, True, (0, 260), (0, 1500)),
}.items()}
# fmt: on

BASIC_VARIABLES = ("tavg", "tmax", "tmin", "prcp")
"""These are read unasked, and always mean what the table says. The other names may also be a user's own."""


def described(name: str, attrs: Mapping[Any, Any]) -> Variable:
    """The variable whose series has these attributes: the table's, unless it is in other units, and what they add."""
    base = KNOWN_VARIABLES.get(name)
    if base and name in BASIC_VARIABLES:
        return base
    if not base or attrs.get("units", base.units) != base.units:
        base = Variable(name.replace("_", " "), "", attrs.get("units", "1"), "additive")
    return base._replace(
        long_name=attrs.get("declared_long_name", base.long_name),
        standard_name=attrs.get("declared_standard_name", base.standard_name),
        kind=attrs.get("kind", base.kind),
        bounds=(float(attrs.get("lower_bound", base.bounds[0])), float(attrs.get("upper_bound", base.bounds[1]))),
        total=bool(attrs.get("is_total", base.total)),
    )


DECLARATIONS = ("declared_long_name", "declared_standard_name", "lower_bound", "upper_bound", "is_total")
"""The attributes that hold what a user has declared, besides `units` and `kind`."""
