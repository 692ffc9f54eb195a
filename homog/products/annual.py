"""Annual and seasonal values and anomalies, of each station and of the network's mean."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from homog.errors import HomogError
from homog.network.trends import MONTHS_IN_A_YEAR, network_fit
from homog.products.data import Data, Period, Years, is_result, opened, period_of, years_held
from homog.products.errors import interval, variance_against, variance_of
from homog.products.months import SEASONS, mean_of, months_in, shares
from homog.products.normal import monthly_normals
from homog.products.output import Figures, about, product
from homog.schema import description, is_multiplicative, variables_of
from homog.variables import Variable


class Annual(NamedTuple):
    """As `Months`, but on (station, season, year)."""

    values: np.ndarray
    raw: np.ndarray
    variance: np.ndarray
    filled: np.ndarray


def series(
    data: Data,
    period: Years | None = None,
    *,
    anomalies: bool = False,
    base: Years | None = None,
    network: bool = False,
    variable: str | Sequence[str] | None = None,
    compare: bool = True,
    **options: Any,
) -> xr.Dataset:
    """Annual and seasonal means or totals on (station, season, year). A winter has the year of its January.

    With `anomalies`, or a `base`, they are departures from the normals of that base, or percentages of them where
    multiplicative; the base is by default each station's own values in the period. With `network`, they are the
    anomalies of the network's mean. V_filled is the share that was estimated. If `compare`, a result also gives V_raw,
    and the 90% interval V_lower to V_upper. `options` are those of `homog.read`.
    """
    data = opened(data, variable, **options)
    years, reference = period_of(period, data), None if base is None else period_of(base, data, "base")
    anomalies, figures = anomalies or network or reference is not None, {}
    # The base's errors count too, so it is worked on even where it lies outside the period.
    span = Period(min(years.first, (reference or years).first), max(years.last, (reference or years).last))
    in_base, shown = np.isin(span.years, (reference or years).years), np.isin(span.years, years.years)
    for name in variables_of(data):
        known = description(data, name)
        by_ratio = known.kind == "multiplicative"
        if network:
            found, counts = network_anomalies(data, name, span)
            found = _centred(found, in_base, by_ratio, reference)
        else:
            found = annual_values(data, name, span, anomalies=anomalies, base=reference)
        parts = {"": found.values} | ({"_stations": counts} if network else {"_filled": found.filled})
        if compare and is_result(data):
            variance = variance_against(in_base, found.variance) if anomalies else found.variance
            ends = interval(found.values, variance, by_ratio)
            parts |= {"_raw": found.raw} | {end: x if anomalies else x.clip(*known.bounds) for end, x in ends.items()}
        words = f"{'anomaly of the ' * anomalies}{known.long_name}"
        attrs = about(known, words, change=anomalies)
        figures[name] = Figures({end: part[..., shown] for end, part in parts.items()}, attrs)
    title = f"Annual and seasonal {'anomalies' if anomalies else 'values'}" + " of the network's mean" * network
    settings = {"product": "series", "period": str(years), "base": str(reference or years) if anomalies else None}
    return product(data, figures, {"season": list(SEASONS), "year": years.years}, title, settings, network=network)


def annual_values(
    data: xr.Dataset,
    variable: str,
    period: Period,
    *,
    anomalies: bool,
    base: Period | None = None,
    observed_only: bool = False,
) -> Annual:
    """A value needs all of its months. An annual anomaly needs nine, for it has no annual cycle to miss."""
    known, blocks = description(data, variable), []
    for months in months_in(data, variable, period):
        if observed_only:
            months = months._replace(values=np.where(months.filled > 0, np.nan, months.values))
        values, raw = (
            _anomalies(x, _normal(x, period, base), known) if anomalies else _values(x, known) for x in months[:2]
        )
        weights = [shares(months.values[..., part], known.kind == "multiplicative") for part in SEASONS.values()]
        variance = [
            variance_of(w, months.variance[..., part]) for w, part in zip(weights, SEASONS.values(), strict=True)
        ]
        filled = [
            mean_of(np.where(np.isnan(months.values), np.nan, months.filled)[..., part], -1)
            for part in SEASONS.values()
        ]
        unknown = np.where(np.isnan(values), np.nan, 0)
        blocks.append((values, raw, np.stack(variance, 1) + unknown, np.stack(filled, 1) + unknown))
    return Annual(*(np.concatenate(parts, dtype=np.float32) for parts in zip(*blocks, strict=True)))


def network_anomalies(data: xr.Dataset, variable: str, period: Period) -> tuple[Annual, np.ndarray]:
    """The network's mean as one station, from observed values only, and the number of stations in it.

    Stations share errors through their neighbours, and a result says how much only for the trend of its whole period.
    So the network's variance is the stations' mean variance, scaled until it gives that trend's interval.
    """
    stations = annual_values(data, variable, period, anomalies=True, observed_only=True)
    by_ratio = is_multiplicative(data, variable)
    counted = np.isfinite(stations.values) & (data["reference_only"].values == 0)[:, None, None]
    values, raw = (_network_means(data, part, period, by_ratio) for part in stations[:2])
    counts, variance = counted.sum(0, keepdims=True), np.full(values.shape, np.nan)
    if is_result(data):
        whole = years_held(data)
        all_years = (
            stations if period == whole else annual_values(data, variable, whole, anomalies=True, observed_only=True)
        )
        share = _shared_part(data, variable, all_years, whole)
        variance = _mean_variance(stations)[None] * np.maximum(share, 1 / np.maximum(counts, 1))
    return Annual(values, raw, np.where(np.isnan(values), np.nan, variance), np.zeros(values.shape)), counts


def slope_weights(values: np.ndarray, years: np.ndarray) -> np.ndarray:
    """The least-squares trend a century is the sum of these times the values."""
    centuries = np.where(np.isnan(values), np.nan, years / 100)
    centred = np.nan_to_num(centuries - mean_of(centuries, -1)[..., None])
    return centred / np.maximum((centred**2).sum(-1, keepdims=True), 1e-300)


def _values(months: np.ndarray, known: Variable) -> np.ndarray:
    return np.stack([(np.sum if known.total else np.mean)(months[..., part], axis=-1) for part in SEASONS.values()], 1)


def _normal(months: np.ndarray, period: Period, base: Period | None) -> np.ndarray:
    calendar = months[..., 1:]
    normal = monthly_normals(calendar[:, np.isin(period.years, base.years)]) if base else mean_of(calendar, 1)
    return normal[:, None, np.arange(-1, 12)]


def _anomalies(months: np.ndarray, normal: np.ndarray, known: Variable) -> np.ndarray:
    both, seasons = np.isfinite(months + normal), []
    for part in SEASONS.values():
        least = min(len(part), MONTHS_IN_A_YEAR)
        own, usual = (mean_of(np.where(both, x, np.nan)[..., part], -1, least) for x in (months, normal))
        seasons.append(
            100 * own / np.where(usual > 0, usual, np.nan) if known.kind == "multiplicative" else own - usual
        )
    return np.stack(seasons, 1)


def _network_means(data: xr.Dataset, anomalies: np.ndarray, period: Period, by_ratio: bool) -> np.ndarray:
    coords = {name: data[name].variable for name in ("lat", "lon", "reference_only")} | {"year": period.years}
    seasons = (xr.DataArray(part.astype(float), coords, ("station", "year")) for part in anomalies.swapaxes(0, 1))
    return np.stack([network_fit(season, by_ratio).mean.values for season in seasons])[None]


def _mean_variance(stations: Annual) -> np.ndarray:
    """A station that was not tested has no adjustment to be wrong."""
    return mean_of(np.where(np.isnan(stations.values), np.nan, np.nan_to_num(stations.variance)), 0)


def _shared_part(result: xr.Dataset, variable: str, stations: Annual, period: Period) -> float:
    by_ratio = is_multiplicative(result, variable)
    mean = _network_means(result, stations.values[:, -1:], period, by_ratio)[0, 0]
    weights = slope_weights(mean, period.years) * (np.nan_to_num(mean) if by_ratio else 1)
    margin = float(result[f"{variable}_trend_upper"] - result[f"{variable}_trend_lower"]) / 2
    return margin**2 / max(float(variance_of(weights, _mean_variance(stations)[-1])), 1e-300)


def _centred(network: Annual, in_base: np.ndarray, by_ratio: bool, base: Period | None) -> Annual:
    def centred(values: np.ndarray) -> np.ndarray:
        usual = monthly_normals(values[..., in_base].swapaxes(1, 2)) if base else mean_of(values, -1)
        return 100 * values / usual[..., None] if by_ratio else values - usual[..., None]

    values = centred(network.values)
    if base and np.isnan(values).all():
        raise HomogError(f"The network's mean is known in too few of the years {base}. Choose another --base.")
    return network._replace(values=values, raw=centred(network.raw))
