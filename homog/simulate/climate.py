"""Where the stations stand, and the true climate there."""

from __future__ import annotations

import numpy as np

from homog.simulate.scenario import Scenario

KM_PER_DEGREE = 111.2
LOG_RAIN_PER_DEGREE = 0.2


def place_stations(scenario: Scenario, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Latitudes and longitudes."""
    count = scenario.stations
    if scenario.layout == "region":
        side = min(scenario.spacing_km * np.sqrt(count) / KM_PER_DEGREE, 80)
        north, east = rng.uniform(-side / 2, side / 2, (2, count))
        return 45 + north, 15 + east / np.cos(np.radians(45))
    # A few clusters hold most of the stations, as the United States and Europe do in the world's archives.
    share = 1 / np.arange(1, 61) ** 1.2
    cluster = rng.choice(60, count, p=share / share.sum())
    lat, lon, radius = rng.uniform(-45, 62, 60), rng.uniform(-180, 180, 60), rng.uniform(3, 9, 60)
    north, east = rng.normal(size=(2, count)) * radius[cluster]
    return np.clip(lat[cluster] + north, -89, 89), (lon[cluster] + 1.4 * east + 180) % 360 - 180


def _persist(series: np.ndarray, phi: float) -> np.ndarray:
    """Turn unit white noise on (time, station) into unit AR(1) noise, in place."""
    for month in range(1, len(series)):
        series[month] = phi * series[month - 1] + (1 - phi**2) ** 0.5 * series[month]
    return series


def _weather(lat: np.ndarray, lon: np.ndarray, months: int, range_km: float, rng: np.random.Generator) -> np.ndarray:
    """A unit field whose correlation falls exponentially with distance, on (time, station).

    Each station is drawn given its nearest forerunners, which needs no station-by-station matrix.
    """
    from scipy.spatial import KDTree

    north, east = np.radians(lat), np.radians(lon)
    points = np.c_[np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)] * 6371 / range_km
    field = rng.standard_normal((len(points), months), dtype=np.float32)
    done = 1
    while done < len(points):
        new = slice(done, done + 1 + done // 40)
        distance, near = KDTree(points[:done]).query(points[new], range(1, min(done, 12) + 1))
        among = np.exp(-np.linalg.norm(points[near][:, :, None] - points[near][:, None], axis=-1))
        weights = np.linalg.solve(among + 1e-9 * np.eye(near.shape[1]), np.exp(-distance)[..., None])[..., 0]
        own = np.sqrt(np.maximum(1 - (weights * np.exp(-distance)).sum(1), 0))
        field[new] = own[:, None] * field[new] + np.einsum("sk,skt->st", weights.astype(np.float32), field[near])
        done = new.stop
    return _persist(np.ascontiguousarray(field.T), 0.15)


def _local_noise(scenario: Scenario, months: int, rng: np.random.Generator) -> np.ndarray:
    def red(phi: float, share: float) -> np.ndarray:
        white = rng.standard_normal((months, scenario.stations), dtype=np.float32)
        white *= 1 + (rng.random(white.shape, dtype=np.float32) < 0.05)  # heavier tails than a normal's
        return _persist(white, phi) * (share / 1.15) ** 0.5

    noise = red(scenario.phi, 1 - scenario.slow_noise)
    if scenario.slow_noise:
        noise += red(0.85, scenario.slow_noise / 2) + red(0.97, scenario.slow_noise / 2)
    noise *= scenario.noise * rng.lognormal(0, 0.22, scenario.stations)
    return noise


def true_climate(scenario: Scenario, lat: np.ndarray, lon: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Monthly values on (station, time), from a January on."""
    months, rain = 12 * scenario.years, scenario.variable == "prcp"
    winter = np.cos(2 * np.pi * (np.arange(months)[:, None] - 0.3) / 12).astype(np.float32)
    centuries = (np.arange(months, dtype=np.float32)[:, None] - months) / 1200
    values = _weather(lat, lon, months, 800 if rain else 2200, rng)
    values *= 2.8 if rain else 1.7
    values += _local_noise(scenario, months, rng)
    values *= 1 + 0.25 * winter
    coast = 0.5 - 0.5 * np.tanh((lon - np.quantile(lon, 1 / 3)) / 0.25)
    values += centuries * (scenario.coastal_trend * coast + (0.2 if rain else 0.9)).astype(np.float32)
    if rain:
        dryness = scenario.aridity
        normal = (80 - 65 * dryness) * rng.lognormal(0, 0.25, len(lat)) * (1 + (0.3 + 0.6 * dryness) * winter)
        wetness = np.maximum(1 + LOG_RAIN_PER_DEGREE * (1 + dryness) * values / 2.5, 0) ** 2.5
        values = np.maximum(normal * wetness - 8 * dryness, 0)
    else:
        values += (28 - 0.4 * np.abs(lat) + rng.normal(0, 1.5, len(lat))).astype(np.float32)
        values -= winter * (0.2 * lat).astype(np.float32)
    return np.ascontiguousarray(values.T, dtype=np.float32)
