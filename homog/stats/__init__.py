"""Shifts in the mean of autocorrelated series: arrays in, arrays out, with time on the last axis and NaN in gaps."""

from homog.stats.detection import Breaks, detect
from homog.stats.estimate import ARFit, diff_yule_walker, fit_ar
from homog.stats.rows import Status
from homog.stats.whiten import prewhiten

__all__ = ["ARFit", "Breaks", "Status", "detect", "diff_yule_walker", "fit_ar", "prewhiten"]
