import numpy as np
import pytest

from homog.stats import Status, simulate_ar


@pytest.fixture
def awkward_rows():
    """A good series with a shift at 60, then one of each kind of bad one; and their statuses."""
    rows = np.tile(simulate_ar(0.2, 120) + 6 * (np.arange(120) >= 60), (5, 1))
    rows[1, 3:], rows[2], rows[3], rows[4, 7] = np.nan, 0.1, np.nan, -np.inf
    return rows, [Status.OK, Status.TOO_SHORT, Status.CONSTANT, Status.NO_DATA, Status.NOT_FINITE]
