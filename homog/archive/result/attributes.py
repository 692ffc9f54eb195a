"""What the CF and ACDD conventions want said about a result and each of its variables."""

from __future__ import annotations

import re
from enum import IntEnum
from typing import Any

import numpy as np
import xarray as xr

from homog.errors import HomogError
from homog.quality.codes import Cause, Check
from homog.schema import (
    CHECK_SUFFIXES,
    PAIR_COLUMNS,
    SURROUNDING,
    TIME_UNITS,
    Flag,
    Origin,
    Status,
    description,
    is_multiplicative,
    variables_of,
)

Attributes = dict[str, Any]

_OVER_A_DAY = {"tmax": "maximum", "tmin": "minimum"}

_FIT = {
    "status": "whether the station was tested; the attribute prior holds what the network taught",
    "fingerprint": "hash of the values and the rulings that were fitted",
    "drift": "monthly drift of a grid",
    "normals": "normals, on the neighbours' baseline",
    "latest": "adjustments of the latest segment",
    "offset": "departure that the climate's change explains",
    "reference_variance": "variance that the references add to the adjustment",
    "level": "error of the level",
    "cycle": "error of the annual cycle",
    "outlier": "months that were no evidence",
    "adjustment": "adjustment before bounds and days",
    "weather": "shapes of the seasons' days, without the station's steps",
    "typical_day": "value from which a day's anomaly counts",
    "mapping": "terms of each segment's adjustment of the distribution",
}


def _about(long_name: str, content: str = "auxiliaryInformation", **more: Any) -> Attributes:
    return {"long_name": long_name, "coverage_content_type": content, **more}


def _yes_or_no(long_name: str) -> Attributes:
    return _about(long_name, flag_values=np.array([0, 1], np.int8), flag_meanings="no yes")


def _coded(long_name: str, codes: type[IntEnum]) -> Attributes:
    meanings = " ".join(code.name.lower() for code in codes)
    return _about(long_name, "qualityInformation", flag_values=np.array(list(codes), np.int8), flag_meanings=meanings)


SHARED = {
    "station_id": _about("station identifier", "referenceInformation", cf_role="timeseries_id"),
    "station_name": _about("station name", "referenceInformation", standard_name="platform_name"),
    "lat": _about("latitude", "coordinate", standard_name="latitude", units="degrees_north"),
    "lon": _about("longitude", "coordinate", standard_name="longitude", units="degrees_east"),
    "elevation": _about("station elevation", "coordinate", standard_name="altitude", units="m", positive="up"),
    "reference_only": _yes_or_no("the series serves as a reference and is never adjusted"),
    "time": _about("start of the time step", "coordinate", standard_name="time", axis="T"),
    "month": _about("start of the month", "coordinate", standard_name="time", axis="T"),
    "member": _about("ensemble member", "coordinate", standard_name="realization", units="1"),
    "lag": _about("lag of the autoregression, in months", "coordinate", units="1"),
    "change_station_id": _about("station of the documented change"),
    "change_time": _about("date of the documented change"),
    "change_note": _about("what changed"),
    "break_station_id": _about("station of the break"),
    "break_variable": _about("variable of the break"),
    "break_time": _about("first month of the new segment"),
    "break_time_lower": _about("start of the 90% interval of the break's date"),
    "break_time_upper": _about("end of the 90% interval of the break's date"),
    "break_probability": _about("probability that there is a break here", units="1"),
    "break_documented": _yes_or_no("the break lies on a documented change"),
    "break_forced": _yes_or_no("an analyst put the break here"),
    "break_in_days": _yes_or_no("the break was found in the spread of the days, and not in the months"),
    "break_provisional": _yes_or_no("too few months follow the break, so the past was not adjusted to it"),
}


def check_variable_name(name: str) -> None:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,99}", name):
        raise HomogError(
            f"A variable in a NetCDF file cannot be named {name!r}: use a letter, then letters, digits and underscores."
        )


def variable_attributes(result: xr.Dataset) -> dict[str, Attributes]:
    """The attributes of each variable in the file: those that it has, and those that the conventions add."""
    described = {**SHARED, **_break_sizes(result)}
    described |= {f"pair_{name}": described.get(f"break_{name}", {}) for name in PAIR_COLUMNS}
    described["pair_other_id"] = _about("the other station whose break it may be, and against which it is sized")
    for variable in variables_of(result):
        check_variable_name(variable)
        described |= _series(result, variable, variable, "time") | _fit(result, variable)
        if result.attrs["frequency"] == "daily":
            described |= _series(result, variable, f"{variable}_monthly", "month")
    described |= _of_the_surroundings(result, described)
    return {
        name: with_checked_units({**_about(name.replace("_", " ")), **result[name].attrs, **described.get(name, {})})
        for name in map(str, result.variables)
    }


def global_attributes(result: xr.Dataset) -> Attributes:
    """What a catalogue wants to know. The caller's own `title`, `summary` and so on come before these."""
    subject = " and ".join(description(result, variable).long_name for variable in variables_of(result))
    frequency, time = result.attrs["frequency"], result["time"].values
    step = TIME_UNITS[frequency]
    attrs = {
        "Conventions": "CF-1.11, ACDD-1.3",
        "featureType": "timeSeries",
        "title": f"Homogenized {frequency} {subject}",
        "summary": f"Station records of {frequency} {subject}, raw and with the steps removed that a comparison with"
        " neighbouring stations revealed. Each series is adjusted to its latest segment.",
        "keywords": ", ".join(
            ["homogenization", "weather stations", *(description(result, v).long_name for v in variables_of(result))]
        ),
        "source": "station observations, homogenized by homog",
        "processing_level": "homogenized",
        "standard_name_vocabulary": "CF Standard Name Table v93",
        "time_coverage_start": f"{time[0].astype('datetime64[s]')}Z",
        "time_coverage_end": f"{time[-1].astype('datetime64[s]')}Z",
        "time_coverage_duration": f"P{len(time)}{step}",
        "time_coverage_resolution": f"P1{step}",
    }
    if "daily_adjustment" in result.attrs:
        attrs["comment"] = result.attrs["daily_adjustment"]
    for name, axis, units in (
        ("lat", "lat", "degrees_north"),
        ("lon", "lon", "degrees_east"),
        ("elevation", "vertical", "m"),
    ):
        known = result[name].values[np.isfinite(result[name].values)]
        if known.size:
            extent = {"min": known.min(), "max": known.max(), "units": units}
            attrs |= {f"geospatial_{axis}_{key}": value for key, value in extent.items()}
    if "geospatial_vertical_min" in attrs:
        attrs["geospatial_vertical_positive"] = "up"
    return attrs


def _step_units(result: xr.Dataset, variable: str) -> str:
    return "1" if is_multiplicative(result, variable) else result[variable].attrs["units"]


def _series(result: xr.Dataset, variable: str, name: str, time: str) -> dict[str, Attributes]:
    """The variables on (station, time) whose names begin with `name`."""
    subject, ratio = description(result, variable).long_name, is_multiplicative(result, variable)
    values: Attributes = {"units": result[variable].attrs["units"], "units_metadata": "temperature: on_scale"}
    if (known := description(result, variable)).standard_name:
        daily = time == "time" and result.attrs["frequency"] == "daily"
        over_time = "sum" if known.total else "mean"
        method = f"{time}: {_OVER_A_DAY.get(variable, over_time) if daily else over_time}"
        if not daily and variable in ("tmax", "tmin"):
            method += f" (of the daily {_OVER_A_DAY[variable]})"
        values |= {"standard_name": known.standard_name, "cell_methods": method}
    step = _step_units(result, variable)
    ends = ("_flag", "_adjustment", "_adjustment_uncertainty", "_fill_uncertainty", *CHECK_SUFFIXES)
    ancillary = [name + end for end in ends if name + end in result]
    return {
        name: _about(
            f"homogenized {subject}", "physicalMeasurement", **values, ancillary_variables=" ".join(ancillary)
        ),
        f"{name}_raw": _about(f"raw {subject}", "physicalMeasurement", **values, ancillary_variables=f"{name}_flag"),
        f"{name}_ensemble": _about(f"equally likely versions of the homogenized {subject}", "modelResult", **values),
        f"{name}_adjustment": _about(
            f"adjustment of the {subject}",
            units=step,
            comment=f"{name} = {name}_raw {'*' if ratio else '+'} {name}_adjustment",
        ),
        f"{name}_adjustment_uncertainty": _about(
            f"half the width of the 90% interval of the {'logarithm of the ' if ratio else ''}adjustment",
            "qualityInformation",
            units=step,
        ),
        f"{name}_fill_uncertainty": _about(
            "half the width of the 90% interval of a filled value", "qualityInformation", units=values["units"]
        ),
        f"{name}_check": _coded(f"first check that the raw {subject} failed", Check),
        f"{name}_check_cause": _coded("likely cause of that failure", Cause),
        f"{name}_flag": _about(
            f"what is known about each value of the {subject}",
            "qualityInformation",
            standard_name="status_flag",
            flag_masks=np.array(list(Flag), np.int16),
            flag_meanings=" ".join(str(flag.name).lower() for flag in Flag),
        ),
    }


def _fit(result: xr.Dataset, variable: str) -> dict[str, Attributes]:
    """The variables that describe the stations and the network."""
    trend = "percent" if is_multiplicative(result, variable) else result[variable].attrs["units"]
    described = {
        "status": _coded("what became of the station", Status),
        "wet_day_change": _about("clearest step in the count of days with 1 mm: after over before", units="1"),
        "wet_day_change_year": _about("year of that step in the count of wet days", units="1"),
        "ar_phi": _about("autoregressive coefficients of the fast noise against the reference", units="1"),
        "ar_sigma2": _about("innovation variance of the fast noise against the reference"),
        "slow_phi": _about("monthly autoregressive coefficient of the slow noise", units="1"),
        "slow_variance": _about("variance of the slow noise against the reference"),
        "passes": _about("passes that the fit made", units="1"),
        "converged": _yes_or_no("the fit converged"),
        "trend_is_weak": _yes_or_no("the network is too small to fix its trend"),
        "shared_error": _about("share of the adjustments' variance that comes through the references", units="1"),
        "neighbour": _about(
            "position of the neighbour on station and then surrounding, from 0; -1 for none", units="1"
        ),
        "neighbour_distance": _about("great-circle distance to the neighbour", units="km"),
        "neighbour_correlation": _about("correlation of first differences with the neighbour", units="1"),
        "neighbour_weight": _about("weight of the neighbour in the reference", units="1"),
        "trend": _about("change in a century of the network's homogenized mean", units=trend),
        "trend_raw": _about("change in a century of the network's raw mean", units=trend),
        "trend_lower": _about("lower end of the 90% interval of the homogenized trend", units=trend),
        "trend_upper": _about("upper end of the 90% interval of the homogenized trend", units=trend),
        "noise_memory": _about("factor by which the slow noise raises the variance of an annual mean", units="1"),
        "break_rate": _about("breaks in a century of one station's record", units="1"),
        "break_mean": _about("mean size of the network's breaks"),
        "break_spread": _about("standard deviation of each term of the network's breaks"),
        **{f"fit_{name}": _about(f"the fit's own: {about}", "modelResult") for name, about in _FIT.items()},
    }
    return {f"{variable}_{name}": attrs for name, attrs in described.items()}


def _of_the_surroundings(result: xr.Dataset, described: dict[str, Attributes]) -> dict[str, Attributes]:
    """As for the stations, less all by which a program would take them for the file's stations."""
    kept = ("units", "units_metadata", "flag_values", "flag_masks", "flag_meanings")
    found = {}
    for name in (str(name) for name, variable in result.variables.items() if SURROUNDING in variable.dims):
        plain = name.removeprefix(f"{SURROUNDING}_")
        like = _coded("where the series comes from", Origin) if plain == "origin" else described[plain]
        found[name] = _about(f"surroundings: {like['long_name']}", **{key: like[key] for key in kept if key in like})
        if plain in ("lat", "lon"):
            found[name]["units"] = "degree"
    return found


def _break_sizes(result: xr.Dataset) -> dict[str, Attributes]:
    units = {_step_units(result, variable) for variable in variables_of(result)}
    size = {
        "comment": "After minus before, in the units of break_variable; after over before where it is multiplicative"
    }
    if len(units) == 1:
        size["units"] = units.pop()
    cycle = {**size, "comment": "Amplitude, in the units of break_variable; a factor where it is multiplicative"}
    return {
        "break_cycle_size": _about("change in the annual cycle at the break", **cycle),
        "break_cycle_size_lower": _about("lower end of the 90% interval of the change in the annual cycle", **cycle),
        "break_cycle_size_upper": _about("upper end of the 90% interval of the change in the annual cycle", **cycle),
        "break_size": _about("size of the break", **size),
        "break_size_lower": _about("lower end of the 90% interval of the break's size", **size),
        "break_size_upper": _about("upper end of the 90% interval of the break's size", **size),
    }


def with_checked_units(attrs: Attributes) -> Attributes:
    """CF allows only units that UDUNITS knows, and wants to be told whether a temperature is a difference."""
    scale = attrs.pop("units_metadata", "temperature: difference")
    units = attrs.get("units", "1")
    is_temperature = units == "degC"
    if units not in ("degC", "1", "mm", "m", "km", "percent", "degrees_north", "degrees_east"):
        from cf_units import Unit, suppress_errors

        try:
            with suppress_errors():
                unit = Unit(units)
        except ValueError:
            unit = Unit("unknown")
        if not unit.is_udunits():
            attrs["declared_units"] = attrs.pop("units")
        is_temperature = unit.is_convertible("K")
    return {**attrs, "units_metadata": scale} if is_temperature else attrs
