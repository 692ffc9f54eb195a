"""Station networks whose true climate is known, and the scores of a result against that truth."""

from homog.simulate.network import Simulation, simulate_network
from homog.simulate.scenario import Scenario
from homog.simulate.scores import score

__all__ = ["Scenario", "Simulation", "score", "simulate_network"]
