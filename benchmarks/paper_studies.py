"""The simulation studies of Gallagher, Killick, Lund and Shi, "Autocovariance Estimation in the Presence of
Changepoints". The benchmark and the notebooks share them. Every study is seeded."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from homog.stats import detect, diff_yule_walker, find_shifts, fit_ar, fit_mdl, prewhiten, simulate_ar

LENGTHS = (1000, 2000, 5000, 10_000, 20_000)
PROCEDURES = ("WBS raw", "WBS prewhitened", "PELT raw", "PELT prewhitened")
# The paper's mean numbers of breaks, by phi and true number of shifts.
PUBLISHED = {
    (0.25, 0): (3.85, 0.17, 0.02, 0.00),
    (0.25, 3): (5.46, 3.03, 3.07, 3.00),
    (0.50, 0): (16.03, 0.24, 1.36, 0.00),
    (0.50, 3): (16.90, 3.09, 4.28, 2.95),
    (0.75, 0): (30.77, 0.40, 12.65, 0.01),
    (0.75, 3): (31.45, 2.48, 14.33, 1.59),
}


def random_models(order: int, runs: int, random: np.random.Generator) -> np.ndarray:
    """The paper's causal models of order 1, 2 or 4, as (run, lag)."""
    if order == 1:
        return random.uniform(-0.95, 0.95, (runs, 1))
    if order == 2:  # uniform on the triangle of causal models
        width = 2 * np.sqrt(random.random(runs))
        return np.column_stack([width * random.uniform(-1, 1, runs), 1 - width])
    pair = 0.9 * np.sqrt(random.random(runs)) * np.exp(2j * np.pi * random.random(runs))
    roots = np.column_stack([random.uniform(-0.9, 0.9, (runs, 2)), pair, pair.conj()])
    return np.array([-np.poly(row)[1:].real for row in roots])


def even_shifts(length: int, shifts: int, size: float) -> np.ndarray:
    """Equal segments, alternately at 0 and at `size`."""
    return size * (np.arange(length) * (shifts + 1) // length % 2)


def random_starts(counts: np.ndarray, length: int, random: np.random.Generator) -> np.ndarray:
    starts = np.zeros((len(counts), length), bool)
    for row, count in zip(starts, counts, strict=True):
        row[1 + random.choice(length - 1, count, replace=False)] = True
    return starts


def random_shifts(runs: int, length: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """0 to 10 shifts at any dates, between means from -1.5 to 1.5: the means and the starts."""
    starts = random_starts(random.integers(0, 11, runs), length, random)
    return np.take_along_axis(random.uniform(-1.5, 1.5, (runs, 11)), starts.cumsum(axis=1), axis=1), starts


def ar1_study(runs: int, length: int = 1000) -> pd.DataFrame:
    """Errors of phi, a column an estimator. The slow MDL fit gets the first fiftieth of the runs."""
    random = np.random.default_rng(1)
    phi = random_models(1, runs, random)
    means, starts = random_shifts(runs, length, random)
    x = simulate_ar(phi, length, random) + means
    fits = {
        "Diff": diff_yule_walker(x, 1),
        "AR1seg": fit_ar(x, 1, "ar1seg"),
        "N": fit_ar(x, 1, "yule_walker"),
        **{f"N/{k}": fit_ar(x, 1, "rolling", window=length // k) for k in (2, 5, 10, 20, 50)},
        "Robust": diff_yule_walker(x, 1, robust=True),
        "Exact": find_shifts(x).noise,
        "MDL": fit_mdl(x[: runs // 50 + 2]).noise,
        "Dates known": fit_ar(x, 1, "yule_walker", starts=starts),
    }
    return pd.DataFrame({name: pd.Series((fit.phi - phi[: len(fit.phi)])[:, 0]) for name, fit in fits.items()})


def _in_batches(phi: np.ndarray, length: int, random: np.random.Generator) -> Iterator[np.ndarray]:
    for models in np.array_split(phi, len(phi) * length // 5_000_000 + 1):
        yield simulate_ar(models, length, random)


def length_study(order: int, runs: int, lengths: tuple[int, ...] = LENGTHS) -> dict[str, dict[int, np.ndarray]]:
    """Errors of the plain and the robust estimate, (run, lag), by length, with nine shifts of size 2."""
    random = np.random.default_rng(order)
    errors: dict[str, dict[int, np.ndarray]] = {"plain": {}, "robust": {}}
    for length in lengths:
        phi, means = random_models(order, runs, random), even_shifts(length, 9, 2.0)
        fits = [
            [diff_yule_walker(noise + means, order, robust=robust).phi for robust in (False, True)]
            for noise in _in_batches(phi, length, random)
        ]
        errors["plain"][length], errors["robust"][length] = np.concatenate(fits, axis=1) - phi
    return errors


def sensitivity_study(runs: int, sizes: tuple[float, ...], length: int = 1000) -> dict[str, pd.DataFrame]:
    """Errors of phi for the plain and the robust estimator, a column for each size of nine alternating shifts."""
    random = np.random.default_rng(5)
    phi = random_models(1, runs, random)
    noise, up = simulate_ar(phi, length, random), random_starts(np.full(runs, 9), length, random).cumsum(axis=1) % 2
    return {
        name: pd.DataFrame(
            {size: (diff_yule_walker(noise + size * up, 1, robust=robust).phi - phi)[:, 0] for size in sizes}
        )
        for name, robust in (("plain", False), ("robust", True))
    }


def coverage_study(runs: int, length: int = 1000) -> pd.DataFrame:
    """The percentage of 95% intervals that hold the true coefficient: the least and the most over the lags."""
    rows = {}
    for order in (1, 2, 4):
        random = np.random.default_rng(10 + order)
        phi = random_models(order, runs, random)
        noise = simulate_ar(phi, length, random)
        cases = {
            "no shifts": noise,
            "0 to 10 shifts": noise + random_shifts(runs, length, random)[0],
            "10% missing": np.where(random.random(noise.shape) < 0.1, np.nan, noise),
        }
        for case, x in cases.items():
            fits = {
                "plain": diff_yule_walker(x, order),
                "robust": diff_yule_walker(x, order, robust=True),
                "sample moments": diff_yule_walker(x, order, moments="sample"),
            }
            for name, fit in fits.items():
                covered = 100 * (abs(fit.phi - phi) <= 1.96 * fit.standard_error).mean(axis=0)
                rows[case, name, order] = covered.min(), covered.max()
    table = pd.DataFrame(rows, index=["least", "most"]).T
    return table.rename_axis(["series", "estimator", "order"]).sort_index()


def table_series(phi: float, shifts: int, runs: int, length: int = 500) -> np.ndarray:
    """The series of the paper's table: the shifts are two standard deviations of the noise."""
    noise = simulate_ar(np.full((runs, 1), phi), length, seed=round(100 * phi) + shifts)
    return noise + even_shifts(length, shifts, 2 / np.sqrt(1 - phi**2))


def count_study(runs: int) -> pd.DataFrame:
    """The mean number of breaks found by each procedure of the paper's table, beside the published one."""
    rows = []
    for (phi, shifts), published in PUBLISHED.items():
        x = table_series(phi, shifts, runs)
        white = prewhiten(x, diff_yule_walker(x, 1).phi)
        counts = [detect(y, detector="wbs", min_size=1).count for y in (x, white)]
        counts += [detect(y, penalty="mbic", sigma=1, min_size=1).count for y in (x, white)]
        for procedure, count, paper in zip(PROCEDURES, counts, published, strict=True):
            rows.append((phi, shifts, procedure, count.mean(), count.std(), paper))
    table = pd.DataFrame(rows, columns=["phi", "shifts", "procedure", "mean", "sd", "paper"])
    table["agrees"] = abs(table["mean"] - table["paper"]) <= np.maximum(0.15, 0.12 * table["paper"])
    return table.set_index(["phi", "shifts", "procedure"])


def exact_study(runs: int) -> pd.DataFrame:
    """Mean numbers of breaks in the same series by `find_shifts` with its defaults, and by MDL in a tenth of them."""
    rows = {}
    for phi, shifts in PUBLISHED:
        x = table_series(phi, shifts, runs)
        found = find_shifts(x)
        rows[phi, shifts] = {
            "exact": found.count.mean(),
            "right count, %": 100 * (found.count == shifts).mean(),
            "MDL": fit_mdl(x[: runs // 10 + 1]).count.mean(),
            "paper's PELT": PUBLISHED[phi, shifts][-1],
        }
    return pd.DataFrame(rows).T.rename_axis(["phi", "shifts"])
