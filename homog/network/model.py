"""Every constant of the method, with its unit and its reason. docs/model.md has the equations.

"Noise" as a unit is u, the standard deviation that a station's monthly departures show in first differences.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

DECADE = 120  # months for which a station keeps its neighbours; the working axis holds whole decades
CELL = 24  # months in a time step of the joint fit; it divides a decade


@dataclass(frozen=True)
class Limit:
    """Where the iteration for one of the joint fit's systems of equations stops."""

    tolerance: float
    steps: int


@dataclass(frozen=True)
class Model:
    """A result records these in its attribute `model`."""

    repeats: int = 1  # months that hold one and the same value: twelve for annual records, see `homog.annual`

    # References
    candidates: int = 2  # nearest stations considered for each neighbour kept
    least_presence: float = 0.1  # of the most that any station reports in a decade, for a candidate
    copy_correlation: float = 0.99995  # of first differences; a copy would vouch for a station's every break
    twin_km: float = 5.0  # within which two equal series are one station's, and are adjusted as copy and source
    kriging_ridge: float = 0.15  # of the least pair variance: neighbours keep errors that differences do not show
    plain_weight: float = 0.2  # share that goes by closeness alone, for the months in which the best are missing
    wettest: float = 10.0  # typical wet months; a larger amount weighs no more, so that no deluge rules a fit

    # Climate
    map_km: tuple[float, float] = (180.0, 700.0)  # the least widths of the map's narrow and wide bells
    map_stations: int = 10  # that lie within a bell's width, at least; finer differences are slow noise
    map_sizes: tuple[float, ...] = (0.5, 0.9, 0.5)  # noise a century: of narrow bells, wide ones, and a km of height
    map_slow: tuple[float, ...] = (7.0, 1.0, 2.0)  # times the slow share, added to their squares
    map_cycle: float = 0.6  # of all these, for the annual cycle, whose change is taken as straight
    map_degree: int = 2  # of the polynomial in time that regional differences follow
    drift: float = 1.0  # noise a century: the scale of the Cauchy prior on a trusted grid's drift
    drift_lag: int = 48  # months, at most, over which differences give a rough first value of that drift

    # Outliers
    outlier: float = 5.5  # noise, from the running median of the departures
    rain_outlier: float = 8.0  # a storm can strike one gauge alone
    gross_outlier: float = 30.0  # the same without screening: such a value is kept, but is no evidence
    outlier_window: int = 5  # observed months on either side, in that median
    outlier_clearance: float = 0.5  # share of its excess by which an outlier lies beyond every single neighbour
    outlier_spread: float = 3.0  # its excess, in standard deviations among the neighbours

    # Noise
    wild: float = 3.5  # root mean squares at which a first difference is cut off in measuring a scale
    scale_months: int = 60  # of the station's mean scale, added to each decade's
    pooled_months: int = 240  # of the network's mean fit, added to each station's for each lag
    slow_months: float = 120.0  # the slow part's e-folding time; records tell its growth but hardly this
    slow_km: float = 500.0  # the neighbours' distance at which the slow share has doubled
    little_slow: float = 0.03  # the slow share's prior is flat below this, and flat in the logarithm above
    slow_sample: int = 500_000  # months, about, that measure the slow part; a larger network is sampled
    slow_lags: int = 4  # years up to which differences of annual means measure the slow part
    penalty: float = 3.5  # times log N, for the detector whose segments those differences stay within
    unseen_step: float = 0.88  # long-run standard deviations of the fast noise, below which that detector misses a step

    # The prior of breaks, until the network has taught its own
    rate: float = 5 / 1200  # a month
    spread: float = 1.7  # noise: a step of the level
    cycle_spread: float = 0.4  # noise: a step of the annual cycle's cosine or sine
    wild_cycle: float = 2.0  # standard deviations of such a step; its prior widens to hold what lies beyond
    least_spread: float = 1.3  # noise; smaller steps would imitate any slow noise
    rain_noise: float = 0.1  # most that "noise" means in these: a gauge errs no more where the rain is erratic
    first_segment: int = 3  # months, at least; a wild first value is no segment
    documented: float = 0.4  # chance that a documented change made a break
    prior_breaks: float = 3.0  # breaks' worth of belief in the values above
    campaign_years: float = 1.5  # standard deviation of the window in which a surplus of breaks is sought
    change_years: float = 4.0  # and of that in which documented changes may share a step
    campaign_odds: float = 0.3  # that they do
    campaign_step: float = 1.0  # noise: the standard deviation of such a step
    change_error: float = 0.4  # noise squared: the variance of one change's step, where a result no longer tells it
    shared_bias: float = 1.6  # noise: the change of the network's mean error over a record

    # Solving. These decide how closely the model is solved, not what it is.
    hypotheses: int = 6  # on the date of the last break, in the passes
    last_hypotheses: int = 12  # in the last pass, which dates the breaks
    oldest_hypothesis: int = 120  # months, beyond which one hypothesis holds all dates
    noise_passes: int = 2  # that estimate the noise anew; differences hardly feel the later ones
    learning_passes: int = 12  # after which the prior stays, and with it the objective
    few_stations: int = 10  # at most, among which a step that most of them share is tried at the others
    shared_step: float = 0.5  # noise: the least such step
    most_passes: int = 40
    converged: float = 0.02  # noise: root mean square of a pass's change in the median station's error
    settled: float = 0.15  # noise: the same for each station; one that moves more in the end is left as observed
    many_stations: int = 200  # beyond which these two grow with the fit's own errors
    doubling_slow: float = 0.06  # the slow share that doubles the variance of those errors
    most_unsettled: float = 0.25  # share of the stations, beyond which the rest have no sound reference either
    extra_passes: int = 6  # for such stations, once the median one has converged
    rise: float = 0.05  # of the objective, for each station, that a pass may show: the error of its measure
    slack: float = 0.005  # the least damping, which keeps Newton's equations regular
    first_damping: float = 0.03  # at least, after a step that went too far
    last_damping: float = 0.25  # at least, in the extra passes
    newton: Limit = Limit(0.03, 20)  # the next pass makes up for the rest
    draw: Limit = Limit(0.002, 8)  # of the errors; the widest patterns converge last, and matter in small networks
    trend: Limit = Limit(0.01, 40)
    draws: tuple[int, int] = (4, 32)  # least and most; large networks take the least

    # Listing and adjusting
    near: int = 12  # months within which a date counts as right
    listed: float = 0.45  # probability that near at which a break is listed
    reach: int = 36  # months from its date over which a break's probability is gathered
    provisional: int = 24  # months that must follow a break before the past is moved to it
    interval_factor: float = 1.12  # on the adjustments' intervals alone, for what the normal model leaves out
    weak_trend: float = 0.5  # noise a century: a network with a wider half interval does not fix its trend


MODEL = Model()
ANNUAL_MODEL = replace(
    MODEL,
    repeats=12,
    cycle_spread=0.0,
    outlier=MODEL.outlier / 12**0.5,  # as many of a year's standard deviations
    rain_outlier=MODEL.outlier / 12**0.5,  # no storm rules a year
    outlier_window=60,
    scale_months=720,  # a decade's ten values hardly measure a scale
    penalty=1.6,  # lower, since N counts each value twelve times
    unseen_step=0.75,  # a step within a year is blurred over two values
    near=48,  # years date a break less well
    reach=120,
)
