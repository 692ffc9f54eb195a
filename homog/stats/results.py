"""What the detectors return."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from homog.stats.estimate import ARFit


@dataclass(frozen=True, eq=False)
class Breaks:
    """The segments of each series. `series`, `positions` and `sizes` are the columns of a table with a row a break."""

    starts: np.ndarray  # (..., time) True at the first observed step of each new segment
    fitted: np.ndarray  # (..., time) the segment's mean; a gap belongs to the segment before it
    status: np.ndarray  # (...) a `Status`; beyond FALLBACK, the series was not searched
    penalty: np.ndarray  # (...) as a number

    @property
    def count(self) -> np.ndarray:
        """The number of breaks in each series."""
        return self.starts.sum(axis=-1)

    @property
    def series(self) -> tuple[np.ndarray, ...]:
        """The series that each break is in, as one index array for each leading axis."""
        return np.nonzero(self.starts)[:-1]

    @property
    def positions(self) -> np.ndarray:
        """Each break's index on the caller's time axis, gaps included."""
        return np.nonzero(self.starts)[-1]

    @property
    def sizes(self) -> np.ndarray:
        """The mean after each break minus the mean before it."""
        at = np.flatnonzero(self.starts)
        return self.fitted.flat[at] - self.fitted.flat[at - 1]


@dataclass(frozen=True, eq=False)
class Shifts(Breaks):
    """Breaks with the AR model of the noise. The means are those of generalized least squares."""

    noise: ARFit
    size_errors: np.ndarray  # standard errors of `sizes`, taking the dates and the noise model as known
