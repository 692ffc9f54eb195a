"""What a simulated network is like."""

from __future__ import annotations

from typing import Literal

from pydantic import Field

from homog.options import Options


class Scenario(Options):
    """Sizes are in degrees C. For precipitation, one degree stands for a fifth in the logarithm."""

    stations: int = Field(40, ge=1)
    years: int = Field(80, ge=3, le=2000)
    variable: Literal["tavg", "tmax", "tmin", "prcp"] = "tavg"
    layout: Literal["region", "world"] = Field("region", description="'world': uneven clusters, mostly short records")
    spacing_km: float = Field(60, gt=0, description="Typical distance between stations of a region")

    noise: float = Field(0.35, gt=0, description="Standard deviation of the noise that no neighbour shares")
    phi: float = Field(0.25, gt=-1, lt=1, description="Its autocorrelation from month to month")
    slow_noise: float = Field(0, ge=0, lt=1, description="Share of its variance that lasts for years")
    coastal_trend: float = Field(0, description="Real extra trend of the western third, a century")
    aridity: float = Field(0.1, ge=0, le=1, description="From always wet to a desert with a dry season")

    breaks_per_century: float = Field(5, ge=0)
    break_spread: float = Field(0.7, ge=0)
    break_mean: float = Field(0, description="If not zero, the breaks bias the network's trend")
    break_cycle: float = Field(0.25, ge=0, description="Typical amplitude of a break's annual cycle")
    breaks_add_up: bool = Field(True, description="If not, each segment errs from the truth anew")
    campaign: float = Field(0, ge=0, le=1, description="Share of stations given a cooler instrument within five years")
    drifting: float = Field(0, ge=0, le=1, description="Share of stations whose surroundings warm gradually")
    faults_per_century: float = Field(0, ge=0, description="Faults that last from three months to three years")
    outliers_per_century: float = Field(0, ge=0)

    short_records: float = Field(0.3, ge=0, le=1, description="Share of stations that open late or close early")
    gaps: float = Field(0.04, ge=0, lt=1, description="Share of months missing within a record")
    documented: float = Field(0, ge=0, le=1, description="Share of the breaks in the station histories")
    idle_changes_per_century: float = Field(0, ge=0, description="Entries in the histories that changed nothing")
