"""How the network's kernels are compiled."""

from __future__ import annotations

from homog.compiling import cached_compiler

kernel = cached_compiler(fastmath={"reassoc", "contract", "arcp", "nsz"}, _nrt=False)
"""Sums may be reordered, so that loops vectorize; NaN still means missing.

A kernel neither allocates an array nor returns one. That spares the reference counts, and most of the time to compile.
"""
