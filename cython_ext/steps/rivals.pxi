# What a series does by itself at each window length: the contrasts that straddle no proposed step.
#
# They are asked for anew whenever steps are dropped. So they are tallied beforehand in blocks, and
# only those near a step are read again.

cdef enum:
    TALLIED = 32        # cuts to a block
    FEWEST_WINDOWS = 4  # rivals that do not overlap, to measure an error; else it is extrapolated


cdef struct Tally:
    double total     # of the sizes, each over the noise at its cut
    double largest   # of those that are unexplained
    double relative  # likewise, each over the local noise


cdef struct Movements:
    Vector noise  # about each row, without what a step itself adds
    Vector local  # with that
    Py_ssize_t count  # of the windows
    Contrasts contrasts[MOST_WINDOWS]
    Tally* blocks[MOST_WINDOWS]


cdef struct Rivals:
    # For each window.
    double errors[MOST_WINDOWS]  # the standard error of a contrast, in units of the noise
    double largest[MOST_WINDOWS]
    double relative[MOST_WINDOWS]


cdef Movements movements_of(
    Vector values, double usual, Vector local, Years* years, Py_ssize_t min_size
) noexcept nogil:
    """Measure them, given the `usual` standard deviation and the `local` one about each row."""
    cdef Movements self
    # A step makes the noise about it seem louder, but not that of a wider stretch.
    self.local, self.noise, self.count = local, running_mean(local, 4 * NEIGHBOURHOOD + 1), 0
    for i in range(values.n):
        self.noise.at[i] = pooled_if_louder(min(local.at[i], self.noise.at[i]), usual)
    for k in range(MOST_WINDOWS):
        # The first window is too short for a step, and only gives rivals.
        if min(min_size, 3) - 1 <= WINDOWS[k] <= values.n // 2:
            self.contrasts[self.count].window = WINDOWS[k]
            self.count += 1
    measure_contrasts(self.contrasts, self.count, values, years)
    for w in range(self.count):
        blocks = self.blocks[w] = <Tally*>temporary(values.n // TALLIED * sizeof(Tally))
        for k in range(values.n // TALLIED):
            blocks[k] = tallied(&self, self.contrasts[w], k * TALLIED, (k + 1) * TALLIED)
    return self


cdef inline double pooled_if_louder(double local, double usual) noexcept nogil:
    """Average a variance with the usual one where it is higher, since a few rows can inflate it."""
    return min(local, sqrt((local * local + usual * usual) / 2))


cdef inline Tally tallied(
    Movements* self, Contrasts contrasts, Py_ssize_t start, Py_ssize_t end
) noexcept nogil:
    """Tally a block of cuts, or a part of one."""
    cdef double[TALLIED] sizes, unexplained, relative
    n = end - start
    for i in range(n):
        sizes[i] = contrasts.sizes[start + i] / self.noise.at[start + i]
        unexplained[i] = unexplained_at(contrasts, start + i)
        relative[i] = unexplained[i] / self.local.at[start + i]
    largest = extreme(Vector(&unexplained[0], n), 1)
    return Tally(add_up(sizes, n), largest, extreme(Vector(&relative[0], n), 1))


cdef Rivals rivals_of(Movements* self, Indices edges) noexcept nogil:
    cdef Rivals rivals
    cdef double[MOST_WINDOWS] allowances, windows
    cdef Py_ssize_t measured = 0, count
    for w in range(self.count):
        window, whole, count = self.contrasts[w].window, Tally(0, 0, 0), 0
        for k in range(edges.n - 1):
            cut, end = edges.at[k] + window, edges.at[k + 1] - window + 1
            count += max(end - cut, 0)
            while cut < end:
                following = min(cut - cut % TALLIED + TALLIED, end)
                if following - cut == TALLIED:
                    part = self.blocks[w][cut // TALLIED]
                else:
                    part = tallied(self, self.contrasts[w], cut, following)
                whole.total += part.total
                whole.largest = max(whole.largest, part.largest)
                whole.relative = max(whole.relative, part.relative)
                cut = following
        rivals.largest[w], rivals.relative[w], windows[w] = whole.largest, whole.relative, window
        # Independent noise gives the least error. Few rivals give a rough one, as in a t test.
        mean = whole.total / max(count, 1)
        rivals.errors[w] = max(mean / MEAN_SIZE, MEAN_SIZE * sqrt(2.0 / window))
        allowances[w] = 1 + 2.0 * window / (count + 2 * window)
        measured += count >= FEWEST_WINDOWS * window

    last, power, errors = max(measured - 1, 1), 0.0, &rivals.errors[0]
    if last > 1:  # from -1/2 for independent rows to 1/2 for a random walk
        power = clipped(log(errors[last] / errors[1]) / log(windows[last] / windows[1]), -0.5, 0.5)
    for w in range(last + 1, self.count):
        errors[w] = max(errors[w], errors[last] * pow(windows[w] / windows[last], power))
    for w in range(self.count):
        errors[w] *= allowances[min(w, last)]
    return rivals
