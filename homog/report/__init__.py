"""Show what was done: a static site, and the same plots as matplotlib figures."""

from homog.report.plots import plot_breaks, plot_map, plot_network_mean, plot_station, plot_trends
from homog.report.site import write_report

__all__ = ["plot_breaks", "plot_map", "plot_network_mean", "plot_station", "plot_trends", "write_report"]
