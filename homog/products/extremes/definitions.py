"""The indices (Zhang et al. 2011, WIREs Climate Change 2, 851), in the reading of climdex.pcic.

xclim gets all years side by side as one leap year, which spares it a loop over them.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view
from xclim import indices as xi

from homog.products.extremes import percentiles
from homog.products.extremes.days import Calendar, Days
from homog.products.months import mean_of

SPELL, WET, GROWING = 6, 1.0, 5.0  # days, mm, degC
_A_LEAP_YEAR = np.arange("2000", "2001", dtype="datetime64[D]").astype("datetime64[ns]")


class Block:
    """A few stations' days, and what several indices share. Every index comes out on (row, year)."""

    def __init__(self, days: Mapping[str, Days], calendar: Calendar, southern: np.ndarray) -> None:
        self.days, self.calendar, self.southern = days, calendar, southern

    def for_xclim(self, series: np.ndarray, units: str = "degC") -> xr.DataArray:
        years = self.calendar.by_year(series)
        return xr.DataArray(years, {"time": _A_LEAP_YEAR}, ("row", "year", "time"), attrs={"units": units})

    def read(self, name: str) -> xr.DataArray:
        return self.for_xclim(self.days[name].read, "mm/d" if name == "prcp" else "degC")

    def exact(self, name: str) -> xr.DataArray:
        return self.for_xclim(self.days[name].exact, "mm/d" if name == "prcp" else "degC")

    @cached_property
    def wet_days(self) -> xr.DataArray:
        rain = self.days["prcp"]
        return self.for_xclim(np.where(rain.read >= WET, rain.exact, 0), "mm/d")

    def daily_range(self) -> xr.DataArray:
        """The interval's versions pair a high maximum with a low minimum."""
        tmin = self.days["tmin"].exact
        if (stations := len(self.southern)) < len(tmin):
            tmin = tmin.reshape(4, stations, -1)[[0, 1, 3, 2]].reshape(tmin.shape)
        return xi.daily_temperature_range(self.for_xclim(tmin), self.exact("tmax"))

    def growing_season(self) -> np.ndarray:
        """From the first six days above 5 degC in one half year to the first six below in the next."""
        mean = np.round((self.days["tmax"].read + self.days["tmin"].read) / 2, 4)
        lengths = np.full((len(mean), len(self.calendar.span.years)), np.nan)
        southern = np.resize(self.southern, len(mean))
        for rows, month in ((~southern, 0), (southern, 6)):
            if rows.any():
                spring, autumn = (self.calendar.by_year(mean[rows], month + half, 6) for half in (0, 6))
                start, end = _first_spell(spring > GROWING), _first_spell(autumn < GROWING)
                first, second = (np.diff(self.calendar.limits(month + half, 6), axis=0)[0] for half in (0, 6))
                length = np.nan_to_num(first - start + np.where(np.isnan(end), second, end))
                lengths[rows] = np.where(self.calendar.complete(mean[rows], month), length, np.nan)
        return lengths

    def percent_beyond(self, name: str, sign: int) -> np.ndarray:
        """Above the 90th percentile, or with the sign -1 below the 10th. In the base, a missing day is not beyond."""
        calendar, (samples, limits) = self.calendar, self._percentiles(name, sign)
        values, base = sign * self.days[name].compared, calendar.in_base
        beyond = np.where(np.isnan(values + limits), np.nan, values > limits)
        day, year = calendar.day[base], calendar.year[base] - calendar.base.first
        for row in np.flatnonzero(np.isfinite(limits).any(1)):
            beyond[row, base] = percentiles.share_above(values[row, base], day, year, samples[row], 0.9)
        return np.where(self._has_limits(limits), 100 * mean_of(calendar.by_year(beyond), -1), np.nan)

    def spell_days(self, name: str, sign: int) -> np.ndarray:
        """Days in spells beyond that percentile. A spell ends with its year, and there is no bootstrap."""
        _, limits = self._percentiles(name, sign)
        lasted = _days_so_far(self.calendar.by_year(sign * self.days[name].compared - limits) > 0)
        days = SPELL * (lasted == SPELL).sum(-1) + (lasted > SPELL).sum(-1)
        return np.where(self._has_limits(limits), days, np.nan)

    def wettest_five_days(self) -> xr.DataArray:
        """Five days belong to the year of the third."""
        sums = sliding_window_view(np.nan_to_num(self.days["prcp"].exact), 5, axis=1).sum(-1)
        return self.for_xclim(np.pad(sums, ((0, 0), (2, 2)))).max("time")

    def longest_spell(self, *, wet: bool) -> np.ndarray:
        """A spell belongs to the year in which it ends. A year that lies wholly inside one has no value."""
        rain = self.days["prcp"].read
        inside = rain >= WET if wet else rain < WET
        goes_on = inside & np.pad(inside[:, 1:], ((0, 0), (0, 1)))
        lengths = np.where(goes_on, np.nan, _days_so_far(inside))
        return np.fmax.reduce(self.calendar.by_year(lengths), axis=-1)

    def rain_above(self, p: float) -> np.ndarray:
        """The total of the days above this percentile of the base period's wet days."""
        rain = self.days["prcp"]
        base = rain.sample[:, self.calendar.in_base]
        limit = percentiles.quantile(np.where(base >= WET, base, np.nan), p)[:, None]
        total = np.nansum(self.calendar.by_year(np.where(rain.compared > limit, rain.exact, 0)), -1)
        return np.where(np.isfinite(limit) & (np.isfinite(base).sum(1, keepdims=True) >= 360), total, np.nan)

    def _percentiles(self, name: str, sign: int) -> tuple[list[np.ndarray], np.ndarray]:
        base = sign * self.days[name].sample[:, self.calendar.sampled]
        samples = [percentiles.samples_of(row.reshape(-1, 365)) for row in base]
        return samples, np.array([percentiles.thresholds(sample, 0.9) for sample in samples])[:, self.calendar.day]

    def _has_limits(self, limits: np.ndarray) -> np.ndarray:
        return self.calendar.complete(limits)


def _days_so_far(inside: np.ndarray) -> np.ndarray:
    """Of each day's spell, along the last axis. xclim's own count compiles for many seconds in every process."""
    day = np.arange(1, inside.shape[-1] + 1, dtype=np.int32)
    return day - np.maximum.accumulate(day * ~inside, axis=-1)


def _first_spell(inside: np.ndarray) -> np.ndarray:
    complete = _days_so_far(inside) == SPELL
    return np.where(complete.any(-1), complete.argmax(-1) - SPELL + 1, np.nan)


class Index(NamedTuple):
    needs: str  # the variables
    units: str
    long_name: str
    compute: Callable[[Block], xr.DataArray | np.ndarray]


_BOTH = "tmax tmin"
INDICES = {
    "fd": Index("tmin", "day", "frost days", lambda b: xi.frost_days(b.read("tmin"))),
    "su": Index("tmax", "day", "summer days", lambda b: xi.tx_days_above(b.read("tmax"), "25 degC")),
    "id": Index("tmax", "day", "ice days", lambda b: xi.ice_days(b.read("tmax"))),
    "tr": Index("tmin", "day", "tropical nights", lambda b: xi.tn_days_above(b.read("tmin"), "20 degC")),
    "gsl": Index(_BOTH, "day", "length of the growing season", Block.growing_season),
    "txx": Index("tmax", "degC", "warmest day", lambda b: xi.tx_max(b.exact("tmax"))),
    "tnx": Index("tmin", "degC", "warmest night", lambda b: xi.tn_max(b.exact("tmin"))),
    "txn": Index("tmax", "degC", "coldest day", lambda b: xi.tx_min(b.exact("tmax"))),
    "tnn": Index("tmin", "degC", "coldest night", lambda b: xi.tn_min(b.exact("tmin"))),
    "tn10p": Index("tmin", "percent", "share of cool nights", lambda b: b.percent_beyond("tmin", -1)),
    "tx10p": Index("tmax", "percent", "share of cool days", lambda b: b.percent_beyond("tmax", -1)),
    "tn90p": Index("tmin", "percent", "share of warm nights", lambda b: b.percent_beyond("tmin", 1)),
    "tx90p": Index("tmax", "percent", "share of warm days", lambda b: b.percent_beyond("tmax", 1)),
    "wsdi": Index("tmax", "day", "days in warm spells", lambda b: b.spell_days("tmax", 1)),
    "csdi": Index("tmin", "day", "days in cold spells", lambda b: b.spell_days("tmin", -1)),
    "dtr": Index(_BOTH, "degC", "mean daily range of temperature", Block.daily_range),
    "rx1day": Index("prcp", "mm", "wettest day", lambda b: xi.max_1day_precipitation_amount(b.exact("prcp"))),
    "rx5day": Index("prcp", "mm", "wettest five days", Block.wettest_five_days),
    "sdii": Index(
        "prcp", "mm", "mean of the wet days", lambda b: xi.daily_pr_intensity(b.wet_days, "0.01 mm/d").fillna(0)
    ),
    "r10mm": Index("prcp", "day", "days with 10 mm", lambda b: xi.wetdays(b.read("prcp"), "10 mm/d")),
    "r20mm": Index("prcp", "day", "days with 20 mm", lambda b: xi.wetdays(b.read("prcp"), "20 mm/d")),
    "cdd": Index("prcp", "day", "longest dry spell", lambda b: b.longest_spell(wet=False)),
    "cwd": Index("prcp", "day", "longest wet spell", lambda b: b.longest_spell(wet=True)),
    "r95p": Index("prcp", "mm", "total of the very wet days", lambda b: b.rain_above(0.95)),
    "r99p": Index("prcp", "mm", "total of the extremely wet days", lambda b: b.rain_above(0.99)),
    "prcptot": Index("prcp", "mm", "total of the wet days", lambda b: xi.prcptot(b.wet_days)),
}
OF_PERCENTILES = ("tn10p", "tx10p", "tn90p", "tx90p", "wsdi", "csdi", "r95p", "r99p")


def rain_days(millimetres: float) -> dict[str, Index]:
    """The ETCCDI's Rnnmm, whose threshold is the user's."""
    name = f"r{millimetres:g}mm".replace(".", "_")
    return {
        name: Index(
            "prcp", "day", f"days with {millimetres:g} mm", lambda b: xi.wetdays(b.read("prcp"), f"{millimetres} mm/d")
        )
    }
