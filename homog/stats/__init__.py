"""Shifts in the mean of autocorrelated series: arrays in, arrays out, with time on the last axis and NaN in gaps.

`find_shifts` does it all. Its steps are `fit_ar` (or `diff_yule_walker`), `prewhiten` and `detect`.
"""

from homog.stats.detection import detect
from homog.stats.estimate import ARFit, diff_yule_walker, fit_ar
from homog.stats.genetic import fit_mdl
from homog.stats.homogeneity import ChangeTest, buishand, critical_value, pettitt, snht
from homog.stats.penalties import FalseAlarm
from homog.stats.results import Breaks, Shifts
from homog.stats.rows import Status
from homog.stats.shifts import find_shifts
from homog.stats.significance import Significance, significance
from homog.stats.simulation import simulate_ar
from homog.stats.whiten import prewhiten

__all__ = [
    "ARFit",
    "Breaks",
    "ChangeTest",
    "FalseAlarm",
    "Shifts",
    "Significance",
    "Status",
    "buishand",
    "critical_value",
    "detect",
    "diff_yule_walker",
    "find_shifts",
    "fit_ar",
    "fit_mdl",
    "pettitt",
    "prewhiten",
    "significance",
    "simulate_ar",
    "snht",
]
