"""Reproduce the paper's studies and check homog.stats against its targets: python -m benchmarks.paper [CHECK...]"""

from __future__ import annotations

import sys
from collections.abc import Callable

import click
import numpy as np
import pandas as pd

from benchmarks import paper_studies as studies
from homog.stats import FalseAlarm, find_shifts, simulate_ar

Verdicts = dict[str, bool]


def _show(table: pd.DataFrame, decimals: int = 3) -> None:
    print(table.round(decimals).to_string(), end="\n\n")


def table(scale: float) -> Verdicts:
    """Mean numbers of breaks found by WBS and PELT; N = 500, 1,000 runs"""
    counts = studies.count_study(round(1000 * scale))
    _show(counts, 2)
    return {f"{counts['agrees'].sum()} of 24 means within 0.15 or 12% of the paper's": counts["agrees"].all()}


def ranking(scale: float) -> Verdicts:
    """Errors of phi in the AR(1) study; N = 1,000, 10,000 runs"""
    errors = studies.ar1_study(round(10_000 * scale))
    rmse = (errors**2).mean() ** 0.5
    _show(pd.DataFrame({"bias": errors.mean(), "sd": errors.std(), "RMSE": rmse}))
    windows = rmse[[name for name in rmse.index if name.startswith("N")]]
    return {
        "the difference estimator beats AR1seg": rmse["Diff"] < rmse["AR1seg"],
        f"it beats every rolling window (the best is {windows.idxmin()})": rmse["Diff"] < windows.min(),
    }


def consistency(scale: float) -> Verdicts:
    """RMSE of phi by N, with nine shifts of size 2; 10,000 runs"""
    rmse = pd.DataFrame(
        {
            (f"AR({order})", name): {length: np.sqrt((error**2).mean()) for length, error in errors.items()}
            for order in (1, 2, 4)
            for name, errors in studies.length_study(order, round(10_000 * scale)).items()
        }
    )
    _show(rmse.T)
    return {f"{', '.join(case)}: the error falls with N": rmse[case].is_monotonic_decreasing for case in rmse}


def coverage(scale: float) -> Verdicts:
    """Coverage of 95% intervals, %, over the lags; N = 1,000, 10,000 runs"""
    covered = studies.coverage_study(round(10_000 * scale))
    _show(covered, 1)
    verdicts = {}
    for case in (("no shifts", "plain"), ("no shifts", "robust"), ("0 to 10 shifts", "robust")):
        low, high = covered.loc[case, "least"].min(), covered.loc[case, "most"].max()
        verdicts[f"{', '.join(case)}: {low:.1f} to {high:.1f}, within 93 to 97"] = low >= 93 and high <= 97
    return verdicts


def sensitivity(scale: float) -> Verdicts:
    """Mean bias of phi by the size of nine shifts; N = 1,000, 10,000 runs"""
    errors = studies.sensitivity_study(round(10_000 * scale), (0, 1, 2, 3, 4, 5, 10))
    bias = pd.DataFrame({name: frame.mean() for name, frame in errors.items()}).T
    _show(bias)
    return {f"the robust bias at size 5, {bias.loc['robust', 5]:.4f}, is under 0.02": abs(bias.loc["robust", 5]) < 0.02}


def exact(scale: float) -> Verdicts:
    """Mean numbers of breaks by the exact likelihood, in the table's series; 1,000 runs"""
    counts = studies.exact_study(round(1000 * scale))
    _show(counts, 2)
    three, none = (counts.loc[(0.75, shifts), "exact"] for shifts in (3, 0))
    return {
        f"phi = 0.75, three shifts: {three:.2f}, within 2.6 to 3.2": 2.6 <= three <= 3.2,
        f"phi = 0.75, no shifts: {none:.2f}, at most 0.1": none <= 0.1,
    }


def alarms(scale: float) -> Verdicts:
    """Series with no shift that get a break from find_shifts, %; 2,000 runs"""
    rows = {}
    for length in (50, 100, 500):
        for phi in (0.0, 0.5, 0.8):
            x = simulate_ar(np.full((round(2000 * scale), 1), phi), length, seed=7)
            rows[length, phi] = {
                (detector, name): 100 * (find_shifts(x, detector=detector, penalty=penalty).count > 0).mean()
                for detector in ("exact", "pelt")
                for name, penalty in (("default", None), ("FalseAlarm(0.05)", FalseAlarm(0.05)))
            }
    _show(pd.DataFrame(rows).T.rename_axis(["N", "phi"]), 1)
    return {}


def optimum(scale: float) -> Verdicts:
    """The largest difference in cost between PELT and other exact searches; 200 series"""
    from benchmarks.paper_peers import largest_cost_gaps

    return {f"{name}: {gap:.1e}": gap < 1e-9 for name, gap in largest_cost_gaps(round(200 * scale)).items()}


def speed(scale: float) -> Verdicts:
    """Seconds for 10,000 series of 1,200 values on two threads"""
    from benchmarks.paper_peers import speed_study

    times = speed_study(round(10_000 * scale))
    _show(times, 2)
    seconds = times["wall s"].iloc[0] / scale
    return {f"estimate, prewhiten and detect: {seconds:.2f} s, under 5": seconds < 5}


CHECKS: dict[str, Callable[[float], Verdicts]] = {
    check.__name__: check
    for check in (table, ranking, consistency, coverage, sensitivity, exact, alarms, optimum, speed)
}


@click.command(help=__doc__)
@click.argument("checks", nargs=-1, type=click.Choice(list(CHECKS)))
@click.option("--scale", type=click.FloatRange(0.005), default=1.0, help="The share of the runs to make.")
def main(checks: tuple[str, ...], scale: float) -> None:
    missed = 0
    for name in checks or CHECKS:
        print(f"\n== {name}: {CHECKS[name].__doc__}{f' (times {scale:g})' if scale != 1 else ''}\n", flush=True)
        for claim, holds in CHECKS[name](scale).items():
            print(f"{'met   ' if holds else 'MISSED'} {claim}", flush=True)
            missed += not holds
    sys.exit(bool(missed))


if __name__ == "__main__":
    main()
