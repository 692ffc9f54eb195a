"""What a chart shows, said once. matplotlib and the report's pages both draw from these descriptions."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np


class Style(NamedTuple):
    """A colour, a line's width or a dot's diameter in pixels, and an opacity."""

    colour: str
    width: float = 1.0
    opacity: float = 1.0
    dashed: bool = False


# Orange and blue from Okabe and Ito's palette differ in hue and in lightness for every kind of colour blindness.
ORANGE, BLUE, INK, GREY = "#e08a00", "#0b5fa5", "#1d2733", "#7d8894"
STYLES = {
    "raw": Style(ORANGE, 1.6),
    "adjusted": Style(BLUE, 1.6),
    "raw trend": Style(ORANGE, 1.4, dashed=True),
    "adjusted trend": Style(BLUE, 1.4, dashed=True),
    "raw area": Style(ORANGE, opacity=0.16),
    "adjusted area": Style(BLUE, opacity=0.2),
    "months": Style(GREY, 2.4, 0.5),
    "fit": Style(BLUE, 2),
    "outliers": Style(INK, 6),
    "break": Style(INK, 1, 0.4, dashed=True),
    "chance": Style(GREY, opacity=0.16),
    "documented": Style(INK, 9),
    "dates": Style(INK, 4, 0.45),
    "dark": Style("#44566c", 1.6),
    "light": Style("#9db0c4"),
}


@dataclass(frozen=True)
class Layer:
    """One set of marks. NaN in `y` leaves a gap.

    kind                     needs
    line, dots, crosses      x, y; dots and crosses beyond the axis are drawn on its edge
    bars                     x (centres), y, width
    band                     x, y (lower), upper
    rules, marks             x: upright lines; triangles on the lower edge
    spans                    x, upper (where each ends): level strokes along the top edge
    """

    kind: Literal["line", "dots", "crosses", "bars", "band", "rules", "marks", "spans"]
    style: str
    x: np.ndarray
    y: np.ndarray | None = None
    upper: np.ndarray | None = None
    label: str = ""
    width: float = 1.0
    readout: bool = False  # whether the page shows its value under the pointer


@dataclass(frozen=True)
class Axis:
    label: str
    low: float
    high: float
    log: bool = False
    whole: bool = False  # whether its ticks are whole numbers
    mirrored: bool = False  # whether it counts upward on both sides of zero
    baseline: float | None = None

    @classmethod
    def around(cls, label: str, *values: np.ndarray, log: bool = False, baseline: float | None = None) -> Axis:
        """An axis with a little room around all these values and the baseline."""
        shown = np.concatenate([*map(np.ravel, values), [] if baseline is None else [baseline]]).astype(float)
        shown = np.log(shown[shown > 0]) if log else shown
        shown = shown[np.isfinite(shown)]
        low, high = (shown.min(), shown.max()) if shown.size else (0.0, 0.0)
        room = 0.06 * (high - low) if high - low > 1e-5 * max(abs(low), abs(high)) else 0.5
        low, high = (np.exp if log else np.array)([low - room, high + room]).tolist()
        return cls(label, low, high, log=log, baseline=baseline)

    def log_ticks(self) -> list[float]:
        """Round ratios, no more than fit on a small chart."""
        span = np.log(self.high / self.low)
        ladders: list[tuple[float, list[float]]] = [
            (0.15, np.arange(0.8, 1.2, 0.02).round(2).tolist()),
            (0.35, np.arange(0.7, 1.45, 0.05).round(2).tolist()),
            (0.8, [0.5, 0.6, 0.7, 0.8, 0.9, 1, 1.1, 1.2, 1.4, 1.6, 1.8, 2]),
            (2.2, [0.1, 0.2, 0.3, 0.5, 0.7, 1, 1.5, 2, 3, 5, 10]),
            (6, [0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50, 100]),
        ]
        ladder = next((ticks for reach, ticks in ladders if span < reach), [10.0**power for power in range(-6, 7)])
        return [tick for tick in ladder if self.low <= tick <= self.high]


@dataclass(frozen=True)
class Chart:
    """`caption` says how to read the chart or, where it has no layers, why there is nothing to draw."""

    title: str
    caption: str
    x: Axis = Axis("", 0, 1)
    y: Axis = Axis("", 0, 1)
    layers: tuple[Layer, ...] = ()


@dataclass(frozen=True)
class Colouring:
    """A value for each station, in classes: `colours` has one entry more than `bounds`, a class's least value."""

    title: str
    units: str
    values: np.ndarray
    bounds: list[float]
    colours: list[str]

    def classes(self) -> np.ndarray:
        """Each station's position in `colours`; -1 where it has no value."""
        return np.where(np.isfinite(self.values), np.digitize(self.values, self.bounds), -1)


def round_step(rough: float) -> float:
    """The least of 1, 2 or 5 times a power of ten that is not under `rough`."""
    if not rough > 0:
        return 1.0
    power = 10.0 ** np.floor(np.log10(rough))
    return float(next(factor * power for factor in (1, 2, 5, 10) if factor * power >= rough * (1 - 1e-9)))
