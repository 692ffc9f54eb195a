"""Compile the method's kernels once, so that test workers do not each spend a minute on it."""

import numpy as np

from homog import Method, homogenize
from homog.simulate import Scenario, simulate_network
from homog.stats.columns import sorted_columns

if __name__ == "__main__":
    for variable in ("tavg", "prcp"):
        records = simulate_network(Scenario(stations=40, years=40, variable=variable)).records
        homogenize(records, method=Method(fill_gaps=True, ensemble=2))
    sorted_columns(np.zeros((2, 5000), np.float32))
    few = records.isel(station=slice(6))
    for detector in ("wbs", "exact"):
        homogenize(few, method=Method(detector=detector))
    for estimator in ("difference", "yule_walker", "ar1seg", "rolling", "none"):
        homogenize(few, method=Method(estimator=estimator))
