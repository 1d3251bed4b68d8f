# The one source of every build: baseline.pyx, avx2.pyx and avx512.pyx only include it.
#
# Conventions:
# - `points` has the shape (d variables, n observations), so loops over observations are contiguous.
# - A split compares the rows [0, tau) with [tau, kappa) by the energy statistic Q. A replicate is
#   one permutation of the rows in a test, and it "reaches" a value if its highest Q is as large.
# - `stop` is a one-element flag that another thread may set. A kernel that sees it returns
#   early with meaningless output, which the caller discards.
# - The model and the method "auto" take their memory and that flag from the thread's arena.
# - A variable that is not declared gets the C type of the value assigned to it.
# - `/` between two integers rounds toward zero, as in C.
# - Outside the two float32 screens, sums run in a fixed order without fused multiply-adds,
#   so every build gives the same bits.
#
# The folders come in the order in which they build on each other.

from cpython.ref cimport PyObject
from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport (
    INFINITY, M_LN2, M_PI, M_SQRT2, NAN, atanh, ceil, cos, erf, exp, expm1, fabs, floor, fmin, fmod,
    frexp, hypot, isnan, ldexp, log, log1p, pow, rint, sin, sqrt,
)
from libc.setjmp cimport jmp_buf, longjmp
from libc.stdint cimport int16_t, int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t
from libc.stdlib cimport calloc, free, malloc, qsort, realloc
from libc.string cimport memchr, memcmp, memcpy, memmove, memset

from simd cimport *

from concurrent.futures import CancelledError

import numpy as np

VECTOR_LANES = LANES

include "../shared/scratch.pxi"
include "../shared/groups.pxi"
include "../shared/sort.pxi"
include "../shared/shuffle.pxi"
include "../shared/ranges.pxi"
include "../vectors/arena.pxi"
include "../vectors/vectors.pxi"
include "../vectors/indices.pxi"
include "../vectors/matrices.pxi"
include "../vectors/order.pxi"
include "../vectors/running.pxi"
include "../vectors/fourier.pxi"
include "../vectors/robust.pxi"
include "../vectors/distances.pxi"
include "../exact_search/split.pxi"
include "../exact_search/observed.pxi"
include "../exact_search/bound.pxi"
include "../exact_search/screen_lanes.pxi"
include "../exact_search/screen_matrix.pxi"
include "../exact_search/replicates.pxi"
include "../exact_search/search.pxi"
include "../grid_search/scan.pxi"
include "../grid_search/segment.pxi"
include "../grid_search/refine.pxi"
include "../grid_search/search.pxi"
include "../grid_search/windows.pxi"
include "../grid_search/axes.pxi"
include "../grid_search/embed.pxi"
include "../grid_search/ranks.pxi"
include "../agglo/merging.pxi"
include "../series/seasons.pxi"
include "../series/residuals.pxi"
include "../series/dependence.pxi"
include "../series/jumps.pxi"
include "../series/survey.pxi"
include "../panels/sieve.pxi"
include "../contrast/contrast.pxi"
include "../contrast/samples.pxi"
include "../timeline/dates.pxi"
include "../timeline/ticks.pxi"
include "../timeline/cycles.pxi"
include "../timeline/covariates.pxi"
include "../timeline/absence.pxi"
include "../timeline/sources.pxi"
include "../timeline/timeline.pxi"
include "../model/criteria.pxi"
include "../adjustment/readings.pxi"
include "../adjustment/scale.pxi"
include "../adjustment/periods.pxi"
include "../adjustment/patterns.pxi"
include "../adjustment/pattern_changes.pxi"
include "../adjustment/adjustment.pxi"
include "../adjustment/regression.pxi"
include "../adjustment/adjuster.pxi"
include "../adjustment/additivity.pxi"
include "../lines/filter.pxi"
include "../lines/lines.pxi"
include "../lines/noise.pxi"
include "../lines/trend.pxi"
include "../steps/years.pxi"
include "../steps/contrasts.pxi"
include "../steps/partition.pxi"
include "../steps/null.pxi"
include "../steps/scores.pxi"
include "../steps/steps.pxi"
include "../model/faint.pxi"
include "../model/prominence.pxi"
include "../model/location.pxi"
include "../model/column.pxi"
include "../model/bends.pxi"
include "../model/breaks.pxi"
include "../model/ramps.pxi"
include "../model/fitting.pxi"
include "../model/summary.pxi"
include "../model/expected.pxi"
include "../model/calls.pxi"
include "../model/projection.pxi"
include "../auto/candidates.pxi"
include "../auto/segments.pxi"
include "../auto/tester.pxi"
include "../auto/shortcuts.pxi"
include "../auto/short_tests.pxi"
include "../auto/long_tests.pxi"
include "../auto/whitening.pxi"
include "../auto/joint.pxi"
include "../auto/tracks.pxi"
include "../auto/residuals.pxi"
include "../auto/scan.pxi"
include "../auto/runs.pxi"
include "../auto/search.pxi"
include "../auto/measures.pxi"
include "../auto/description.pxi"
include "../auto/batch.pxi"
include "../panels/moments.pxi"
include "../panels/histograms.pxi"
include "probes.pxi"
