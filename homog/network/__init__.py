"""The steps of the method, on Datasets. `homog.pipeline` puts them in order."""

from homog.network.trends import network_mean, station_trends

__all__ = ["network_mean", "station_trends"]
