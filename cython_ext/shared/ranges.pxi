# What is known of each replicate's statistic. A test asks only on which side of a bar it lies,
# so each range is narrowed no further than that takes, and kept for the next test.

cdef struct Range:
    double low
    double high


cdef inline bint is_undecided(Range own, double bar) noexcept nogil:
    return own.low < bar <= own.high


cdef class Ranges:
    """The ranges of one segment's replicates."""

    cdef readonly double ceiling  # of them all
    cdef Range* of
    cdef Py_ssize_t count

    def __init__(self):
        self.ceiling = INFINITY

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
        cdef Py_ssize_t i
        if grown == NULL:
            out_of_memory(count * sizeof(Range))
        for i in range(self.count, count):
            grown[i] = Range(-INFINITY, self.ceiling)
        self.of, self.count = grown, count

    def cap(self, double ceiling):
        """Take in that no replicate is above `ceiling`."""
        cdef Py_ssize_t i
        self.ceiling = ceiling
        for i in range(self.count):
            self.of[i].high = min(self.of[i].high, ceiling)

    def highest(self, Py_ssize_t count):
        """Return the most that any of the first `count` replicates may be."""
        cdef double most = self.ceiling if count > self.count else -INFINITY
        cdef Py_ssize_t i
        for i in range(min(count, self.count)):
            most = max(most, self.of[i].high)
        return most

    def undecided(self, Py_ssize_t first, Py_ssize_t last, double bar):
        """List those from `first` to `last` that may or may not reach `bar`.

        Only replicates that this has listed may be narrowed, and not while it runs.
        """
        if bar > self.ceiling:
            return []
        if last > self.count:
            self.extend(last)
        return [i for i in range(first, last) if is_undecided(self.of[i], bar)]

    def reaching(self, Py_ssize_t first, Py_ssize_t last, double bar):
        """List those from `first` to `last` that are known to reach `bar`."""
        return [i for i in range(first, min(last, self.count)) if self.of[i].low >= bar]
