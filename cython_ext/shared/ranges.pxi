# Lower and upper bounds on each replicate's statistic.
#
# A test needs only to know on which side of a threshold a statistic lies. So each range is narrowed
# no further than that takes, and is kept for the next test.

cdef struct Range:
    double low
    double high


cdef inline bint is_undecided(Range bounds, double threshold) noexcept nogil:
    return bounds.low < threshold <= bounds.high


cdef class Ranges:
    """The ranges of one segment's replicates."""

    cdef readonly double upper_bound  # an upper bound on every replicate
    cdef Range* of
    cdef Py_ssize_t count

    def __init__(self):
        self.upper_bound = INFINITY

    def __dealloc__(self):
        free(self.of)

    def __len__(self):
        return self.count

    def __getitem__(self, Py_ssize_t number):
        if not 0 <= number < self.count:
            raise IndexError(number)
        return self.of[number].low, self.of[number].high

    cdef extend(self, Py_ssize_t count):
        cdef Range* grown = <Range*>realloc(self.of, count * sizeof(Range))
        if grown == NULL:
            out_of_memory(count * sizeof(Range))
        for i in range(self.count, count):
            grown[i] = Range(-INFINITY, self.upper_bound)
        self.of, self.count = grown, count

    def cap(self, double upper_bound):
        """Record that no replicate is above `upper_bound`."""
        self.upper_bound = upper_bound
        for i in range(self.count):
            self.of[i].high = min(self.of[i].high, upper_bound)

    def highest(self, Py_ssize_t count):
        """Return an upper bound on the first `count` replicates."""
        cdef double most = self.upper_bound if count > self.count else -INFINITY
        for i in range(min(count, self.count)):
            most = max(most, self.of[i].high)
        return most

    def undecided(self, Py_ssize_t first, Py_ssize_t last, double threshold):
        """List the replicates from `first` to `last` whose range contains `threshold`.

        A replicate may be narrowed only after this has listed it, and never during a call to this,
        which can move the array.
        """
        if threshold > self.upper_bound:
            return []
        if last > self.count:
            self.extend(last)
        return [i for i in range(first, last) if is_undecided(self.of[i], threshold)]

    def reaching(self, Py_ssize_t first, Py_ssize_t last, double threshold):
        """List the replicates from `first` to `last` that are known to reach `threshold`."""
        return [i for i in range(first, min(last, self.count)) if self.of[i].low >= threshold]
