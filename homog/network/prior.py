"""What this network's breaks are like, learnt from the breaks found so far."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from homog.network.blocks import Block

TERMS = 5  # the level, then the cosine and sine of the year and of the half year
TYPICAL_SPREAD = np.array([1.7, 0.5, 0.3, 0.15, 0.15])  # of a break's terms, in units of the monthly noise
TYPICAL_RATE = 5 / 1200
CAMPAIGN_YEARS = 1.5  # standard deviation of the window in which a surplus of breaks is sought
MAX_REVERSION = 0.45


@dataclass(frozen=True)
class Prior:
    noise: float  # the typical station's monthly noise, which sets the scale of all that is assumed
    spread: np.ndarray  # (term,) standard deviation of a break
    rate: float = TYPICAL_RATE  # breaks a month
    mean: float = 0.0  # of a break's level
    documented: float = 0.4  # chance that a documented change made a break
    memory: float = 1.0  # variance of the noise over years, as a multiple of what the AR fit implies
    reversion: float = 0.0  # how far stations' errors fall short of adding up like a random walk
    campaigns: np.ndarray | None = None  # ([rate, mean], year), where some years have many more breaks than others
    learns: bool = True

    @property
    def unsteadiness(self) -> float:
        """Zero unless stations' errors cancel over time and their noise lasts for years. It is about 0.3 in USHCN."""
        return self.reversion * max(1 - 1 / self.memory, 0.0)

    def by_month(self, months: int) -> np.ndarray:
        """The rate and the mean in each month."""
        if self.campaigns is None:
            return np.repeat([[self.rate], [self.mean]], months, axis=1)
        return np.repeat(self.campaigns, 12, axis=1)


def first_guess(noise: np.ndarray, multiplicative: bool) -> Prior:
    typical = float(np.median(noise[noise > 0]))
    if multiplicative:  # a gauge errs no more in a climate whose rain is erratic
        typical = min(typical, 0.1)
    return Prior(typical, TYPICAL_SPREAD * typical)


def learn(prior: Prior, found: Block) -> Prior:
    """One step toward the prior under which the data are likeliest. Each estimate leans on a few typical breaks."""
    if not prior.learns:
        return prior
    documented, changes, misfit, spans, wander = found["tally"].sum(0)
    breaks, sizes, months = found["years"].sum(0, dtype=float)
    rate = (breaks.sum() - documented + 0.2) / (months.sum() + 0.2 / TYPICAL_RATE)

    # Each break counts by the share of its size that the data tell, which converges faster than plain EM.
    told, miss, square = found["jumps"].sum(0)
    spread = np.sqrt((square + 3 * (TYPICAL_SPREAD * prior.noise) ** 2) / (told + 3))
    spread[0] = max(spread[0], prior.noise)  # smaller steps than this would imitate any slow noise
    mean, chance = (miss[0] + told[0] * prior.mean) / (told[0] + 3), spread[0] ** 2 / (told[0] + 3)
    mean *= 1 - 3 * chance / max(mean**2, 3 * chance)  # it counts only so far as it stands out from chance

    walk = rate * spread[0] ** 2 * months.sum() / 6  # the variance about its mean that a random walk would have
    return Prior(
        noise=prior.noise,
        spread=spread,
        rate=rate,
        mean=mean,
        documented=min((documented + 2) / (changes + 5), 0.9),
        memory=(misfit + 20) / (spans + 20),
        reversion=float(np.clip(1 - 1.5 * wander / max(walk, 1e-300), 0, MAX_REVERSION)),
        campaigns=_campaigns(breaks, sizes, months, rate, mean),
    )


def _campaigns(breaks: np.ndarray, sizes: np.ndarray, months: np.ndarray, rate: float, mean: float) -> np.ndarray:
    """In years with far more breaks than chance gives, expect more breaks, and of the size that those have."""
    window = np.exp(-0.5 * (np.arange(-10, 11) / CAMPAIGN_YEARS) ** 2)
    count, total, exposure = (np.convolve(by_year, window)[10:-10] for by_year in (breaks, sizes, months))
    usual = exposure * breaks.sum() / max(months.sum(), 1)
    surplus = np.maximum(count - usual - np.sqrt(usual) - 3, 0)
    theirs = total / np.maximum(count, 1)
    return np.array([rate * (1 + surplus / (usual + 1)), mean + surplus / (surplus + 2) * (theirs - mean)])
