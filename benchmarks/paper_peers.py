"""homog's PELT beside exhaustive search, ruptures and skchange: the same costs, and the time that each takes."""

from __future__ import annotations

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import combinations, pairwise

import numpy as np
import pandas as pd
import ruptures
from skchange.detectors import FPOP, PELT

from benchmarks.paper_studies import random_shifts
from homog.stats import detect, find_shifts, fit_ar, prewhiten, simulate_ar

THREADS = 2


def _cost(x: np.ndarray, breaks: list[int] | tuple[int, ...], penalty: float) -> float:
    return float(sum(len(part) * part.var() for part in np.split(x, breaks)) + penalty * len(breaks))


def largest_cost_gaps(runs: int) -> dict[str, float]:
    """The largest difference between the cost of PELT's segmentation and that of each other search."""
    random = np.random.default_rng(0)
    gaps = {"exhaustive search, segments of 1 to 4 or more": 0.0, "ruptures (jump=1, min_size=1)": 0.0}
    for run in range(runs):
        x, penalty, least = random.normal(size=60) + random.normal(size=12).repeat(5), random.uniform(0, 4), 1 + run % 4
        splits = (breaks for count in range(11) for breaks in combinations(range(1, 11), count))
        allowed = [breaks for breaks in splits if all(b - a >= least for a, b in pairwise((0, *breaks, 11)))]
        theirs = ruptures.Pelt("l2", jump=1, min_size=1).fit(x).predict(pen=penalty)[:-1]
        for name, (y, size, rivals) in zip(gaps, [(x[:11], least, allowed), (x, 1, [theirs])], strict=True):
            ours = detect(y, penalty=penalty, sigma=1, min_size=size).positions.tolist()
            gap = _cost(y, ours, penalty) - min(_cost(y, breaks, penalty) for breaks in rivals)
            gaps[name] = max(gaps[name], abs(gap))
    return gaps


def speed_study(series: int, length: int = 1200) -> pd.DataFrame:
    """Seconds on two threads. The peers only detect, on series prewhitened for them; the slow ones on a share."""
    random = np.random.default_rng(0)
    x = simulate_ar(random.uniform(0, 0.6, (series, 1)), length, random) + random_shifts(series, length, random)[0]
    fit, penalty = fit_ar(x, 1), 3 * np.log(length)
    white = prewhiten(x, fit.phi) / np.sqrt(fit.sigma2)[:, None]

    def steps(rows: np.ndarray) -> int:
        noise = fit_ar(rows, 1)
        return int(detect(prewhiten(rows, noise.phi), penalty=penalty, sigma=np.sqrt(noise.sigma2)).count.sum())

    def with_ruptures(rows: np.ndarray) -> int:
        return sum(len(ruptures.KernelCPD("linear", min_size=2).fit(row).predict(pen=penalty)) - 1 for row in rows)

    def with_skchange(detector: Callable, rows: np.ndarray) -> int:
        return sum(len(detector(penalty=penalty).fit(row[:, None]).predict(row[:, None])) for row in rows)

    contenders: dict[str, tuple[Callable[[np.ndarray], int], np.ndarray]] = {
        "homog: fit_ar, prewhiten, detect": (steps, x),
        "homog: find_shifts, PELT with MBIC": (lambda rows: find_shifts(rows, detector="pelt").count.sum(), x),
        "homog: find_shifts, exact": (lambda rows: find_shifts(rows).count.sum(), x),
        "ruptures KernelCPD": (with_ruptures, white[: series // 10 + 2]),
        "skchange FPOP": (partial(with_skchange, FPOP), white),
        "skchange PELT": (partial(with_skchange, PELT), white[: series // 100 + 2]),
    }
    rows = {}
    for name, (run, data) in contenders.items():
        run(data[:2])  # compile
        wall, cpu = time.perf_counter(), time.process_time()
        with ThreadPoolExecutor(THREADS) as pool:
            breaks = sum(pool.map(run, np.array_split(data, len(data) // 100 + THREADS)))
        scale = series / len(data)
        seconds = {"wall s": scale * (time.perf_counter() - wall), "CPU s": scale * (time.process_time() - cpu)}
        rows[name] = {"series run": len(data), "breaks a series": breaks / len(data), **seconds}
    table = pd.DataFrame(rows).T.astype({"series run": int})
    for clock in ("wall", "CPU"):
        table[f"{clock} ratio"] = table[f"{clock} s"] / table[f"{clock} s"].iloc[0]
    return table
