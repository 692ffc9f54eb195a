"""A typed view of one variable in a result."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from homog.schema import Flag


@dataclass(frozen=True)
class Series:
    """Its arrays are the result's own, so inside `edit_stations` a step can write to them."""

    result: xr.Dataset
    name: str
    station: int | None = None  # all, by default

    @property
    def months(self) -> Series:
        """Beside the days of a daily result; else itself."""
        return replace(self, name=f"{self.name}_monthly") if self.result.attrs["frequency"] == "daily" else self

    @property
    def values(self) -> np.ndarray:
        return self._part("")

    @property
    def raw(self) -> np.ndarray:
        return self._part("_raw")

    @property
    def flag(self) -> np.ndarray:
        return self._part("_flag")

    @property
    def adjustment(self) -> np.ndarray:
        return self._part("_adjustment")

    @property
    def uncertainty(self) -> np.ndarray:
        return self._part("_adjustment_uncertainty")

    @property
    def fill_uncertainty(self) -> np.ndarray:
        return self._part("_fill_uncertainty")

    @property
    def members(self) -> np.ndarray:
        """Of the ensemble, on a first axis that is empty if there is none."""
        ensemble = self.result.variables.get(f"{self.name}_ensemble")
        if ensemble is None:
            return np.empty((0, *self.values.shape), np.float32)
        return ensemble.data if self.station is None else ensemble.data[:, self.station]

    @property
    def is_multiplicative(self) -> bool:
        return bool(self.result.variables[self.name].attrs["kind"] == "multiplicative")

    @property
    def apply(self) -> np.ufunc:
        """Gives the values, from the raw ones and the adjustment."""
        return np.multiply if self.is_multiplicative else np.add

    @property
    def undo(self) -> np.ufunc:
        """Gives the adjustment, from the values and the raw ones."""
        return np.divide if self.is_multiplicative else np.subtract

    def flagged(self, bits: int) -> np.ndarray:
        return self.flag & int(bits) != 0

    @property
    def is_filled(self) -> np.ndarray:
        return self.flagged(Flag.FILLED)

    def _part(self, suffix: str) -> np.ndarray:
        data = self.result.variables[self.name + suffix].data
        return data if self.station is None else data[self.station]
