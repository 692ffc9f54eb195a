"""What the pages' scripts get: plain lists and dicts, with the numbers rounded to what a screen can show."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from homog.quality.codes import MEANINGS
from homog.report import geography, network_charts
from homog.report.charts import STYLES, Axis, Chart, Layer
from homog.report.notices import failed_by_station, notices
from homog.report.station_charts import station_charts
from homog.report.view import STATUS_WORDS, View
from homog.schema import Flag, Status

Json = dict[str, Any]
_MOST_FINDINGS = 200  # on a station's page


def packed(values: np.ndarray, unit: float) -> Json:
    """Even steps as their start and size; any other numbers as whole multiples of `unit`."""
    values = np.asarray(values, float)
    steps = np.diff(values)
    if values.size > 2 and np.ptp(steps) < 1e-9 * unit:
        return {"start": values[0], "step": steps.mean(), "length": values.size}
    known = np.isfinite(values)
    multiples = np.round(np.where(known, values, 0) / unit).astype(np.int64).astype(object)
    multiples[~known] = np.nan
    return {"values": multiples.tolist(), "unit": unit}


def _on_axis(values: np.ndarray, axis: Axis, parts: int) -> Json:
    """Packed so that at least this many places on the axis can be told apart."""
    extent = axis.high - axis.low
    if axis.log:
        values, extent = np.log(np.maximum(values, axis.low / 2)), np.log(axis.high / axis.low)
    return {**packed(values, 10.0 ** float(np.floor(np.log10(extent / parts)))), "log": axis.log}


def _layer(layer: Layer, chart: Chart) -> Json:
    drawn: slice | np.ndarray = slice(None)
    if layer.y is not None and (known := np.flatnonzero(np.isfinite(layer.y))).size:
        drawn = known if layer.kind == "crosses" else slice(known[0], known[-1] + 1)
    across, up = (chart.x, 2000), (chart.y, 100 if layer.kind == "dots" else 300)
    described: Json = {name: getattr(layer, name) for name in ("kind", "style", "label", "width", "readout")}
    described["x"] = _on_axis(layer.x[drawn], *across)
    if layer.y is not None:
        described["y"] = _on_axis(layer.y[drawn], *up)
    if layer.upper is not None:
        described["upper"] = _on_axis(layer.upper[drawn], *(across if layer.kind == "spans" else up))
    return described


def chart_payload(chart: Chart) -> Json:
    y = {**vars(chart.y), "ticks": chart.y.log_ticks() if chart.y.log else None}
    layers = [_layer(layer, chart) for layer in chart.layers]
    return {"title": chart.title, "caption": chart.caption, "x": vars(chart.x), "y": y, "layers": layers}


def _rounded(values: np.ndarray, decimals: int) -> list[float]:
    return np.round(np.asarray(values, float), decimals).tolist()


def _decimals(values: np.ndarray, least: int) -> int:
    """Enough for two or three digits of a typical one of these values."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return int(np.clip(np.ceil(1.2 - np.log10(np.quantile(sizes, 0.75))), least, 10)) if sizes.size else least


def network_payload(result: xr.Dataset) -> Json:
    """What all variables share. Names and places go on past the stations, into the surroundings."""

    def of_all(name: str) -> np.ndarray:
        return np.r_[result[name].values, result.get(f"surrounding_{name}", [])]

    lat, lon = of_all("lat"), of_all("lon")
    frame = geography.Frame.around(lat, lon)
    return {
        "ids": [str(station) for station in result["station_id"].values],
        "surroundings": [str(station) for station in of_all("station_id")[result.sizes["station"] :]],
        "names": [str(name) for name in of_all("station_name")],
        "lat": _rounded(lat, 4),
        "lon": _rounded(frame.inside(lon) if frame else lon, 4),
        "elevation": _rounded(result["elevation"].values, 0),
        "map": _map(frame) if frame else None,
        "styles": {name: style._asdict() for name, style in STYLES.items()},
        "statuses": [STATUS_WORDS[status] for status in Status],
    }


def _map(frame: geography.Frame) -> Json:
    unit = 0.01 if frame.north - frame.south > 10 else 0.001
    return {
        "box": asdict(frame),
        "shores": [
            {"land": land, "lon": packed(corners[:, 0], unit), "lat": packed(corners[:, 1], unit)}
            for land, corners in geography.shorelines(frame)
        ],
        "colours": {"land": geography.LAND, "water": geography.WATER, "shore": geography.SHORE},
    }


def variable_payload(result: xr.Dataset, view: View, findings: pd.DataFrame) -> Json:
    """The network's page for one variable. `findings` is its `check_table`."""
    colourings = network_charts.colourings(view)
    decimals = _decimals(np.concatenate(view.station_trends), 1 if view.by_ratio else 2)
    reported = np.isfinite(view["raw"])
    has_data, years = reported.any(axis=1), np.floor(view.months)
    sizes = view.breaks["size"].to_numpy(float)
    sizes = 100 * np.expm1(np.abs(np.log(sizes))) if view.by_ratio else np.abs(sizes)
    tested_months = view.kept()[view["status"] < Status.REFERENCE_ONLY].sum()
    averaged = view.years[np.isfinite(view.network_means[0])]
    charts = (
        network_charts.mean_chart,
        network_charts.trends_chart,
        network_charts.effect_chart,
        network_charts.coverage_chart,
        network_charts.breaks_by_year_chart,
        network_charts.break_sizes_chart,
    )
    return {
        "name": view.variable,
        "title": view.title,
        "units": view.units,
        "by_ratio": view.by_ratio,
        "period": f"{years[0]:.0f} to {years[-1]:.0f}, {result.attrs['frequency']}",
        "trend_period": f"{averaged[0]:.0f} to {averaged[-1]:.0f}" if averaged.size else "",
        "trend_units": view.trend_units,
        "trend_decimals": decimals,
        "size_decimals": 2 if view.by_ratio else _decimals(sizes, 2),
        "trend": {end: float(view[f"trend_{end}".rstrip("_")]) for end in ("", "raw", "lower", "upper")},
        "trend_is_weak": bool(view.result.get(f"{view.variable}_trend_is_weak", 0)),
        "breaks": {
            "count": len(view.breaks),
            "a_century": float(1200 * len(view.breaks) / max(tested_months, 1)),
            "median_size": float(np.median(sizes)) if sizes.size else None,
            "documented": int(view.breaks["documented"].sum()),
        },
        "table": {
            **{key: _rounded(colouring.values, decimals) for key, colouring in colourings.items()},
            "status": view["status"].tolist(),
            "first": np.where(has_data, years[reported.argmax(axis=1)], np.nan).tolist(),
            "last": np.where(has_data, years[::-1][reported[:, ::-1].argmax(axis=1)], np.nan).tolist(),
            "failed": failed_by_station(view, findings).tolist(),
            "outliers": view.flag_counts(Flag.OUTLIER).tolist(),
        },
        "colourings": [
            {**vars(colouring), "key": key, "values": None, "classes": colouring.classes().tolist()}
            for key, colouring in colourings.items()
        ],
        "charts": [chart_payload(chart(view)) for chart in charts],
        "notices": [notice._asdict() for notice in notices(result, view, findings)],
    }


def station_payloads(view: View, findings: pd.DataFrame) -> Iterator[Json]:
    """Each station's page, in the result's order."""
    in_words = findings.replace({"check": {check.name.lower(): words for check, words in MEANINGS.items()}})
    rows, places = (
        in_words.drop(columns=["station", "variable"]).to_dict("records"),
        findings.groupby("station").indices,
    )
    for station, charts in enumerate(station_charts(view, range(len(view.ids)))):
        own = places.get(view.ids[station], [])
        shown = {"rows": [rows[place] for place in own[:_MOST_FINDINGS]], "count": len(own)}
        yield {**station_payload(view, station, charts), "findings": shown}


def station_payload(view: View, station: int, charts: list[Chart]) -> Json:
    breaks, changes = view.breaks_at(station), view.changes_at(station)
    used = view["neighbour"][station] >= 0
    neighbours = {
        name: view[f"neighbour_{name}"][station][used].astype(float).round(3)
        for name in ("distance", "correlation", "weight")
    }
    return {
        "charts": [chart_payload(chart) for chart in charts],
        "wet_days": _wet_days(view, station),
        "months": int(view.kept(station).sum()),
        "annual": view.is_annual,
        "breaks": _rows(
            {name: column for name, column in breaks.items() if name != "station_id"}, "Y" if view.is_annual else "M"
        ),
        "changes": _rows({name: changes[name] for name in ("time", "note")}, "D"),
        "neighbours": {
            "station": view["neighbour"][station][used].tolist(),
            **{name: values.tolist() for name, values in neighbours.items()},
        },
    }


def _wet_days(view: View, station: int) -> str:
    if f"{view.variable}_wet_day_change" not in view.result or np.isnan(change := view["wet_day_change"][station]):
        return ""
    return (
        f"Against the neighbours, the count of days with 1 mm changed by {change - 1:+.0%} in about"
        f" {view['wet_day_change_year'][station]:.0f}. No day is turned wet or dry, so this may remain."
    )


def _rows(columns: dict[str, np.ndarray], dates_to: str) -> list[Json]:
    lists = [
        (column.astype(f"datetime64[{dates_to}]").astype(str) if column.dtype.kind == "M" else column).tolist()
        for column in columns.values()
    ]
    return [dict(zip(columns, row, strict=True)) for row in zip(*lists, strict=True)]
