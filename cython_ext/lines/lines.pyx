# Flat and sloped segments under dependent noise. One build serves every instruction set.
#
# The division and the noise each depend on the other: changes not yet found look like dependence,
# and dependence looks like changes. So the two are fitted in turn, from up to three starts: the
# most dependent noise that the series allows, none, and its main bends. The lowest criterion wins.

from libc.math cimport INFINITY, ceil, expm1, fabs, log, pow, sqrt
from libc.stdint cimport int32_t, uint8_t, uint32_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcmp, memcpy, memmove, memset

from simd cimport flag_is_set, vf

import numpy as np

include "../shared/scratch.pxi"
include "filter.pxi"
include "partition.pxi"
include "noise.pxi"

cdef enum:
    TURNS = 5             # of division and noise; the few that go on only trade one change
    SHREDS = 12           # rows; segments as short as this on average only follow a wander
    LONGEST_THINNED = 5000  # rows; in a longer series one change hardly moves the noise

cdef double FIRST_DISCOUNT = 0.8  # the first noise is inflated by the changes that it seeks
cdef double DOUBTFUL = 25         # a margin that a new noise can overturn
cdef double HOPELESS = 40, HOPELESS_A_ROW = 0.05  # so far behind, more turns only find the same
cdef double SAME_VARIANCE = 1.3   # a ratio within which two starts find the same
cdef double WANDERING = 0.8       # a phi at which the noise may have taken in a bend
cdef double MAIN_SHARE = 0.15     # of what one line leaves, which a main bend explains
cdef double SAME_SEARCH = 0.01    # a relative change of the variance that moves no edge


cdef inline bint are_alike(Fit a, Fit b) noexcept nogil:
    cdef bint same_noise = a.noise.phi == b.noise.phi and a.noise.white == b.noise.white
    return same_noise and a.price == b.price and fabs(a.variance / b.variance - 1) < SAME_SEARCH


cdef class Lines:
    """The fits of one series, whose `times` count steps. One thread may use it at a time.

    A fit comes back as (edges, phi, white, variance, criterion, price of a change), and `fit`
    arguments are anything with those attributes.
    """

    cdef const double[::1] values, times, weights
    cdef Scratch memory
    cdef Rows x
    cdef Rules rules
    cdef Work work
    cdef double* brevity
    cdef Py_ssize_t min_size, min_sloped
    cdef int32_t* edges       # of the division in hand
    cdef int32_t* earlier     # of the one before it
    cdef int32_t* best_edges
    cdef Py_ssize_t best_segments
    cdef Fit best_fit
    cdef Fit searched         # the last under which a division was sought

    def __init__(
        self,
        const double[::1] values,
        const double[::1] times,
        const double[::1] weights,
        Py_ssize_t min_size,
        Py_ssize_t min_sloped,
        tuple rules,
    ):
        cdef Py_ssize_t n = values.shape[0], i
        self.values, self.times, self.weights = values, times, weights
        self.x = Rows(&values[0], &times[0], &weights[0], n, True)
        for i in range(1, n):
            self.x.gapless &= fabs(times[i] - times[i - 1]) <= GAP
        self.min_size, self.min_sloped = min(min_size, n), min_sloped
        self.rules = Rules(
            rules[0], rules[1], rules[2], rules[3], rules[4], rules[5], rules[6], rules[7]
        )
        self.memory = Scratch()
        self.work = Work(
            self.memory.doubles(n), <uint8_t*>self.memory.take(n, 1), self.memory.indices(n + 1)
        )
        self.edges, self.earlier = self.memory.indices(n + 1), self.memory.indices(n + 1)
        self.best_edges = self.memory.indices(n + 1)
        self.brevity = self.memory.doubles(n + 1)
        for i in range(1, n + 1 if self.rules.brevity else 0):
            self.brevity[i] = self.rules.brevity * log(<double>n / i)

    cdef Prices prices(self, double variance, double change) noexcept nogil:
        return Prices(
            1 / variance, change, self.rules.slope, self.brevity, self.min_size, self.min_sloped
        )

    cdef Fit consider(self, Py_ssize_t segments, const int32_t* stop) noexcept nogil:
        """Score the division in hand, and remember it if it is the best so far."""
        cdef Division division = Division(self.edges, segments, self.min_sloped, self.work.costs)
        cdef Fit fit = scored(self.x, self.rules, division, stop)
        if self.best_segments == 0 or fit.criterion < self.best_fit.criterion:
            self.best_fit, self.best_segments = fit, segments
            memcpy(self.best_edges, self.edges, (segments + 1) * sizeof(int32_t))
        return fit

    cdef void alternate(self, Fit fit, const int32_t* stop) noexcept nogil:
        """Fit the division and the noise in turn, until a division comes back."""
        cdef Py_ssize_t segments, turn, before = 0
        cdef size_t size
        cdef Fit settled = self.searched  # where an earlier start has ended
        fit.price *= FIRST_DISCOUNT
        for turn in range(TURNS):
            if turn > 0 and (are_alike(fit, self.searched) or are_alike(fit, settled)):
                return
            self.searched = fit
            segments = partition(
                self.x, fit.noise, self.prices(fit.variance, fit.price), self.work, self.edges, stop
            )
            size = (segments + 1) * sizeof(int32_t)
            if segments == 1 or flag_is_set(stop):
                return
            if segments == before and memcmp(self.edges, self.earlier, size) == 0:
                return
            if segments == self.best_segments and memcmp(self.edges, self.best_edges, size) == 0:
                return
            memcpy(self.earlier, self.edges, size)
            fit, before = self.consider(segments, stop), segments
            behind = fit.criterion - self.best_fit.criterion
            # A first division into real segments is behind only until its noise has been fitted.
            if behind > HOPELESS + HOPELESS_A_ROW * self.x.n:
                if turn > 0 or self.x.n < SHREDS * segments:
                    return

    cdef double cost_of(
        self, Noise noise, Prices prices, Py_ssize_t start, Py_ssize_t end
    ) noexcept nogil:
        cdef Filter f = filtered(self.x, noise, start, end)
        return cost(&f, prices, end - start)

    cdef Fit coarse(self) noexcept nogil:
        """Return a start under which only the main bends of the series pay."""
        cdef Filter f = filtered(self.x, noise_of(0, 0), 0, self.x.n)
        cdef double flat, gain
        flat, gain = squares(&f)
        cdef double variance = max(flat - gain, 0) / self.x.n + self.rules.least_variance
        return Fit(noise_of(0, 0), variance, 0, MAIN_SHARE * self.x.n, 0)

    cdef void thin(self, const int32_t* stop) noexcept nogil:
        """Drop the weakest change for as long as a noise fitted without it does better."""
        cdef Py_ssize_t segments, k, weakest
        cdef double margin, least
        cdef const int32_t* edges = self.best_edges
        cdef Noise noise
        cdef Prices prices
        while self.best_segments > 2 and not flag_is_set(stop):
            segments, noise = self.best_segments, self.best_fit.noise
            prices = self.prices(self.best_fit.variance, self.best_fit.price)
            least, weakest = DOUBTFUL + prices.change, 0
            for k in range(1, segments):
                margin = self.cost_of(noise, prices, edges[k - 1], edges[k + 1])
                margin -= self.cost_of(noise, prices, edges[k - 1], edges[k])
                margin -= self.cost_of(noise, prices, edges[k], edges[k + 1])
                if margin < least:
                    least, weakest = margin, k
            if weakest == 0:
                return
            for k in range(segments):
                self.edges[k] = edges[k + (k >= weakest)]
            self.consider(segments - 1, stop)
            if self.best_segments == segments:
                return

    cdef tuple best_so_far(self):
        cdef Fit fit = self.best_fit
        edges = [self.best_edges[k] for k in range(self.best_segments + 1)]
        return edges, fit.noise.phi, fit.noise.white, fit.variance, fit.criterion, fit.price

    def best(self, double jitter, const int32_t[::1] stop):
        """Return the best fit, and the criterion of the best one without a change.

        `jitter` is the variance that the rows would have, were they independent.
        """
        cdef Fit steady
        cdef double ratio
        self.edges[0], self.edges[1], self.best_segments = 0, self.x.n, 0
        jitter += self.rules.least_variance
        with nogil:
            steady = self.consider(1, &stop[0])
            self.alternate(steady, &stop[0])
            ratio = self.best_fit.variance / jitter
            if self.best_fit.noise.phi > 0 or max(ratio, 1 / ratio) > SAME_VARIANCE:
                self.alternate(Fit(noise_of(0, 0), jitter, 0, self.rules.change, 0), &stop[0])
            if self.best_fit.noise.phi >= WANDERING:
                self.alternate(self.coarse(), &stop[0])
            if self.x.n <= LONGEST_THINNED:
                self.thin(&stop[0])
        return self.best_so_far(), steady.criterion

    def score(self, list edges, const int32_t[::1] stop):
        """Return the fit with these edges."""
        cdef Py_ssize_t segments = len(edges) - 1, k
        for k in range(segments + 1):
            self.edges[k] = edges[k]
        self.best_segments = 0
        with nogil:
            self.consider(segments, &stop[0])
        return self.best_so_far()

    def divide(self, fit, list fixed, const int32_t[::1] stop):
        """Return the edges of the cheapest division under a fit's noise and price."""
        cdef Noise noise = noise_of(fit.phi, fit.white)
        cdef Prices prices = self.prices(fit.variance, fit.price)
        cdef Py_ssize_t segments, k
        for k in fixed:
            self.work.marks[k] = FIXED
        with nogil:
            segments = partition(self.x, noise, prices, self.work, self.edges, &stop[0])
        return [self.edges[k] for k in range(segments + 1)]

    def costs(self, fit, Py_ssize_t start, Py_ssize_t end):
        """Return the cost of each split that leaves min_size rows on both sides."""
        if end - start < 2 * self.min_size:
            return np.empty(0)
        cdef Prices prices = self.prices(fit.variance, fit.price)
        best_split(self.x, noise_of(fit.phi, fit.white), prices, start, end, self.work.costs)
        result = np.empty(end - start - 2 * self.min_size + 1)
        cdef double[::1] out = result
        memmove(&out[0], self.work.costs + start + self.min_size, out.shape[0] * sizeof(double))
        return result

    def line(self, fit, Py_ssize_t start, Py_ssize_t end, double price):
        """Fit one segment, with a slope only if that saves more than `price`.

        Returns its cost, its level at the first row, its slope, and the variance of that level.
        """
        cdef Filter f = filtered(self.x, noise_of(fit.phi, fit.white), start, end)
        cdef double variance = fit.variance, doubt = 1 / f.cc, slope = 0, flat, gain
        flat, gain = squares(&f)
        cdef double total = flat / variance + self.brevity[end - start]
        if end - start >= self.min_sloped and gain / variance > price:
            total, slope = total - gain / variance + price, slope_of(&f)
            doubt += (f.ct / f.cc) * (f.ct / f.cc) / max(f.tt - f.ct * f.ct / f.cc, TINY)
        return total, f.first_value + (f.yc - slope * f.ct) / f.cc, slope, doubt * variance

    def innovations(self, fit, Py_ssize_t start, Py_ssize_t end, double level, double slope):
        """Return what is new in each row of a segment, about a line."""
        result = np.empty(end - start)
        cdef double[::1] out = result
        whiten(self.x, noise_of(fit.phi, fit.white), start, end, level, slope, &out[0])
        return result
