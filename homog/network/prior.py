"""What this network's breaks are like, learnt from the breaks found so far."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from homog.network import tune
from homog.network.blocks import Block

TERMS = 5  # the level, then the cosine and sine of the year and of the half year
TYPICAL_SPREAD = np.array([1.7, 0.5, 0.3, 0.15, 0.15])  # of a break's terms, in units of the monthly noise
TYPICAL_RATE = 5 / 1200


@dataclass(frozen=True)
class Prior:
    noise: float  # the typical station's monthly noise, which sets the scale of all that is assumed
    spread: np.ndarray  # (term,) standard deviation of a break
    rate: float = TYPICAL_RATE  # breaks a month
    mean: float = 0.0  # of a break's level
    documented: float = 0.4  # chance that a documented change made a break
    memory: float = 1.0  # variance of the noise over years, as a multiple of what the AR fit implies
    learns: bool = field(default=True, repr=False)


def first_guess(noise: np.ndarray) -> Prior:
    typical = float(np.median(noise[noise > 0]))
    return Prior(typical, TYPICAL_SPREAD * typical)


def learn(prior: Prior, found: Block) -> Prior:
    """One step toward the prior under which the data are likeliest. Each estimate leans on a few typical breaks."""
    if not prior.learns:
        return prior
    breaks, months, documented, changes, excess, spans = found["tally"].sum(0)
    # Each break counts by the share of its size that the data tell, which converges faster than plain EM.
    told, miss, square = found["jumps"].sum(0)
    spread = np.sqrt((square + 3 * (TYPICAL_SPREAD * prior.noise) ** 2) / (told + 3))
    spread[0] = max(spread[0], prior.noise)  # smaller steps than this would imitate any slow noise
    # The mean counts only so far as it stands out from chance.
    mean, error = (miss[0] + told[0] * prior.mean) / (told[0] + 3), spread[0] ** 2 / (told[0] + 3)
    return Prior(
        noise=prior.noise,
        spread=spread,
        rate=(breaks - documented + 0.2) / (months + 0.2 / TYPICAL_RATE),
        mean=mean * max(1 - tune.MEAN_PRIOR * error / (mean**2 + 1e-300), 0),
        documented=(documented + 2) / (changes + 5),
        memory=(excess + 20) / (spans + 20),
    )
