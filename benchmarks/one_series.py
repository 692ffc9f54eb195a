"""Whether the p-values and the dates' intervals of one series mean what they say.

python -m benchmarks.one_series
"""

from __future__ import annotations

import numpy as np

from homog import stats

SERIES, LENGTH, RUNS = 400, 100, 99


def main() -> None:
    print(f"{SERIES} series of {LENGTH} values. With no shift, the share with p <= 0.05, plain and prewhitened.")
    for phi in (0.0, 0.3, 0.6):
        noise = stats.simulate_ar(np.full((SERIES, 1), phi), LENGTH, seed=2)
        cells = [f"phi {phi}"]
        for test in (stats.snht, stats.pettitt, stats.buishand):
            shares = [np.mean([test(x, order, runs=RUNS).p_value <= 0.05 for x in noise]) for order in (0, 1)]
            cells.append(f"{test.__name__} {shares[0]:.3f} {shares[1]:.3f}")
        alarms = [(stats.significance(x, stats.find_shifts(x), runs=RUNS).p_values <= 0.05).any() for x in noise]
        cells.append(f"any break {np.mean(alarms):.3f}")
        shifted = noise + 1.5 / (1 - phi) * (np.arange(LENGTH) >= 40)
        found = [stats.significance(x, one, runs=19) for x in shifted if (one := stats.find_shifts(x)).count == 1]
        covered = np.mean([one.earliest[0] <= 40 <= one.latest[0] for one in found])
        print(" | ".join([*cells, f"a lone break's date covered {covered:.3f}"]))


if __name__ == "__main__":
    main()
