"""How the network's kernels are compiled."""

from __future__ import annotations

import numba

# Sums may be reordered, so that loops vectorize; NaN still means missing.
kernel = numba.njit(nogil=True, cache=True, error_model="numpy", fastmath={"reassoc", "contract", "arcp", "nsz"})
