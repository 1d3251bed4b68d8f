# The one source of every build: baseline.pyx, avx2.pyx and avx512.pyx only include it.
#
# Conventions:
# - `points` has one row a variable, shape (d, n), so that loops over observations are
#   contiguous.
# - `stop` is a one-element flag that another thread may set. A kernel that sees it returns
#   early with meaningless output, which the caller discards.
# - Outside the two float32 screens, sums run in a fixed order without fused multiply-adds,
#   so every build gives the same bits.

from libc.math cimport INFINITY, fabs, frexp, ldexp, pow, sqrt
from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t, uint64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memset

from simd cimport *

import numpy as np

VECTOR_LANES = LANES

include "scratch.pxi"
include "distances.pxi"
include "shuffle.pxi"
include "split.pxi"
include "screen_lanes.pxi"
include "screen_matrix.pxi"
include "exact_search.pxi"
include "grid_scan.pxi"
include "grid_search.pxi"
include "embed.pxi"
include "agglo.pxi"
