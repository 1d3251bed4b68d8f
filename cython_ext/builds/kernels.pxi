# The one source of every build: baseline.pyx, avx2.pyx and avx512.pyx only include it.
#
# Conventions:
# - `points` has one row a variable, shape (d, n), so that loops over observations are
#   contiguous.
# - `stop` is a one-element flag that another thread may set. A kernel that sees it returns
#   early with meaningless output, which the caller discards.
# - Outside the two float32 screens, sums run in a fixed order without fused multiply-adds,
#   so every build gives the same bits.

from libc.math cimport INFINITY, fabs, floor, frexp, isnan, ldexp, log, pow, rint, sqrt
from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t, uint64_t
from libc.stdlib cimport calloc, free, qsort, realloc
from libc.string cimport memcpy, memmove, memset

from simd cimport *

import numpy as np

VECTOR_LANES = LANES

include "../shared/scratch.pxi"
include "../shared/distances.pxi"
include "../shared/groups.pxi"
include "../shared/select.pxi"
include "../shared/shuffle.pxi"
include "../shared/ranges.pxi"
include "../exact_search/split.pxi"
include "../exact_search/observed.pxi"
include "../exact_search/bound.pxi"
include "../exact_search/screen_lanes.pxi"
include "../exact_search/screen_matrix.pxi"
include "../exact_search/replicates.pxi"
include "../exact_search/search.pxi"
include "../grid_search/scan.pxi"
include "../grid_search/search.pxi"
include "../grid_search/windows.pxi"
include "../grid_search/axes.pxi"
include "../grid_search/embed.pxi"
include "../agglo/merging.pxi"
include "../series/seasons.pxi"
include "../series/residuals.pxi"
include "../series/dependence.pxi"
include "../series/jumps.pxi"
include "../series/survey.pxi"
include "../panels/sieve.pxi"
