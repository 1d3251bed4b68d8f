# Flat and sloped segments under dependent noise. One build serves every instruction set.

from libc.math cimport INFINITY, expm1, fabs, log, pow, sqrt
from libc.stdint cimport int32_t, uint32_t
from libc.stdlib cimport calloc, free
from libc.string cimport memset

from simd cimport flag_is_set, vf

import numpy as np

include "../shared/scratch.pxi"
include "filter.pxi"
include "splits.pxi"
include "noise.pxi"


cdef class Lines:
    """The fits of one series, whose `times` count steps.

    A `noise` argument is anything with the attributes phi, white and variance.
    """

    cdef const double[::1] values, times, weights
    cdef Rows x
    cdef Py_ssize_t min_sloped
    cdef double slope_penalty

    def __init__(
        self,
        const double[::1] values,
        const double[::1] times,
        const double[::1] weights,
        Py_ssize_t min_sloped,
        double slope_penalty,
    ):
        cdef Py_ssize_t n = values.shape[0], i
        self.values, self.times, self.weights = values, times, weights
        self.min_sloped, self.slope_penalty = min_sloped, slope_penalty
        self.x = Rows(&values[0], &times[0], &weights[0], n, True)
        for i in range(1, n):
            self.x.gapless &= fabs(times[i] - times[i - 1]) <= GAP

    def noise(self, list edges, tuple penalties, double least_variance, const int32_t[::1] stop):
        """Fit the noise about the segments between `edges`: (phi, white, variance, deviance).

        `penalties` are those of AR(1), and of AR(1) plus white noise.
        """
        cdef Scratch scratch = Scratch()
        cdef Py_ssize_t count = len(edges) - 1
        cdef double[3] by_family = [0, penalties[0], penalties[1]]
        cdef Segments segments = Segments(
            scratch.copy_of(edges),
            count,
            self.min_sloped,
            self.slope_penalty,
            least_variance,
            scratch.doubles(count),
        )
        cdef Point best
        with nogil:
            best = best_noise(self.x, segments, by_family, &stop[0])
        cdef double variance = best.squares / max(self.x.n - count - best.slopes, 1)
        return best.noise.phi, best.noise.white, variance, best.deviance

    def split_costs(self, noise, Py_ssize_t start, Py_ssize_t end, Py_ssize_t min_size):
        """Return the cost of each split that leaves `min_size` rows on both sides."""
        cdef Noise shape = noise_of(noise.phi, noise.white)
        cdef Costs costs = Costs(1 / noise.variance, self.slope_penalty, self.min_sloped)
        result = np.empty(end - start)
        cdef double[::1] out = result
        with nogil:
            cost_splits(self.x, shape, costs, start, end, &out[0])
        return result[min_size : max(end - start - min_size + 1, 0)]

    def line(self, noise, Py_ssize_t start, Py_ssize_t end):
        """Fit one segment, with a slope only if that saves more than its penalty.

        Returns its cost, its level at the first row, its slope, and the variance of that level.
        """
        cdef Filter f = filtered(self.x, noise_of(noise.phi, noise.white), start, end)
        cdef double variance = noise.variance, level_variance = 1 / f.cc, slope = 0, flat, gain
        flat, gain = squares(&f)
        cdef double total = flat / variance
        if end - start >= self.min_sloped and gain / variance > self.slope_penalty:
            total, slope = total - gain / variance + self.slope_penalty, slope_of(&f)
            level_variance += (f.ct / f.cc) ** 2 / max(f.tt - f.ct * f.ct / f.cc, TINY)
        return total, f.first_value + (f.yc - slope * f.ct) / f.cc, slope, level_variance * variance

    def innovations(self, noise, Py_ssize_t start, Py_ssize_t end, double level, double slope):
        """Return what is new in each row of a segment, about a line."""
        result = np.empty(end - start)
        cdef double[::1] out = result
        whiten(self.x, noise_of(noise.phi, noise.white), start, end, level, slope, &out[0])
        return result
