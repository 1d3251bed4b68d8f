# Arrays of numbers on the arena's stack, and their arithmetic.
#
# A vector is a view, and may share memory with others. So a function writes only to a vector that
# it allocated, unless it says otherwise.

cdef enum:
    PARTIAL_SUMS = 8  # the doubles in the widest vector register


cdef struct Vector:
    double* at  # NULL for an absent vector
    Py_ssize_t n


cdef Vector NO_VECTOR = Vector(NULL, 0)


cdef inline Vector new_vector(Py_ssize_t n) noexcept nogil:
    return Vector(<double*>temporary(n * sizeof(double)), n)


cdef inline Vector kept(Mark mark, Vector x) noexcept nogil:
    """Release all that was allocated since the mark, except x. Return x in its new place."""
    return Vector(<double*>kept_bytes(mark, x.at, x.n * sizeof(double)), x.n)


cdef inline Vector sliced(Vector x, Py_ssize_t start, Py_ssize_t end) noexcept nogil:
    return Vector(x.at + start, end - start) if x.at != NULL else x


cdef inline double last_of(Vector x) noexcept nogil:
    return x.at[x.n - 1]


cdef inline double squared(double x) noexcept nogil:
    return x * x


cdef inline double clipped(double x, double low, double high) noexcept nogil:
    return min(max(x, low), high)


cdef inline int sign_of(double x) noexcept nogil:
    return <int>(x > 0) - <int>(x < 0)


cdef inline double or_one(double x) noexcept nogil:
    """Return x, or 1 if it is zero, for use as a divisor."""
    return x if x != 0 else 1


cdef void fill(Vector x, double value) noexcept nogil:
    for i in range(x.n):
        x.at[i] = value


cdef Vector filled(Py_ssize_t n, double value) noexcept nogil:
    result = new_vector(n)
    fill(result, value)
    return result


cdef inline void copy_into(Vector target, Vector source) noexcept nogil:
    memmove(target.at, source.at, source.n * sizeof(double))


cdef Vector copied(Vector x) noexcept nogil:
    result = new_vector(x.n)
    copy_into(result, x)
    return result


cdef Vector arange(Py_ssize_t n) noexcept nogil:
    """Return 0, 1, 2 and so on."""
    result = new_vector(n)
    for i in range(n):
        result.at[i] = i
    return result


cdef Vector shifted(Vector x, double shift) noexcept nogil:
    result = new_vector(x.n)
    for i in range(x.n):
        result.at[i] = x.at[i] + shift
    return result


cdef Vector divided(Vector x, double divisor) noexcept nogil:
    result = new_vector(x.n)
    for i in range(x.n):
        result.at[i] = x.at[i] / divisor
    return result


cdef Vector plus(Vector x, Vector y) noexcept nogil:
    result = new_vector(x.n)
    for i in range(x.n):
        result.at[i] = x.at[i] + y.at[i]
    return result


cdef Vector minus(Vector x, Vector y) noexcept nogil:
    result = new_vector(x.n)
    for i in range(x.n):
        result.at[i] = x.at[i] - y.at[i]
    return result


cdef Vector multiplied(Vector x, Vector y) noexcept nogil:
    result = new_vector(x.n)
    for i in range(x.n):
        result.at[i] = x.at[i] * y.at[i]
    return result


cdef Vector absolute(Vector x) noexcept nogil:
    result = new_vector(x.n)
    for i in range(x.n):
        result.at[i] = fabs(x.at[i])
    return result


cdef Vector clip_abs(Vector x, double limit) noexcept nogil:
    """Clip the values to [-limit, limit]."""
    result = new_vector(x.n)
    for i in range(x.n):
        result.at[i] = clipped(x.at[i], -limit, limit)
    return result


cdef inline Vector lag_diff(Vector x, Py_ssize_t lag) noexcept nogil:
    """Return each value less the one `lag` before it."""
    return minus(sliced(x, lag, x.n), x)


cdef inline void add_times(
    double* total, double factor, const double* values, Py_ssize_t n
) noexcept nogil:
    for i in range(n):
        total[i] += factor * values[i]


cdef inline double add_up(const double* values, Py_ssize_t count) noexcept nogil:
    # Every build has the same partial sums, however many of them fit a register.
    cdef double[PARTIAL_SUMS] part
    cdef double total = 0
    cdef Py_ssize_t i, j
    if count >= PARTIAL_SUMS:
        memset(part, 0, sizeof(part))
        for i in range(count // PARTIAL_SUMS):
            for j in range(PARTIAL_SUMS):
                part[j] += values[PARTIAL_SUMS * i + j]
        for j in range(PARTIAL_SUMS):
            total += part[j]
    for i in range(count - count % PARTIAL_SUMS, count):
        total += values[i]
    return total


cdef inline double summed(Vector x) noexcept nogil:
    return add_up(x.at, x.n)


cdef double average(Vector x) noexcept nogil:
    return summed(x) / x.n


cdef double dot(const double* x, const double* y, Py_ssize_t n) noexcept nogil:
    # As in `add_up`, every build has the same partial sums.
    cdef double[PARTIAL_SUMS] parts
    cdef Py_ssize_t whole = n - n % PARTIAL_SUMS, i, j
    memset(parts, 0, sizeof(parts))
    for i in range(whole // PARTIAL_SUMS):
        for j in range(PARTIAL_SUMS):
            parts[j] += x[PARTIAL_SUMS * i + j] * y[PARTIAL_SUMS * i + j]
    total = add_up(parts, PARTIAL_SUMS)
    for i in range(whole, n):
        total += x[i] * y[i]
    return total


cdef inline double inner_product(Vector x, Vector y) noexcept nogil:
    return dot(x.at, y.at, x.n)


cdef double variance_of(Vector x) noexcept nogil:
    mark = memory_mark()
    deviations = shifted(x, -average(x))
    return released(mark, inner_product(deviations, deviations) / x.n)


cdef inline double sd_of(Vector x) noexcept nogil:
    return sqrt(variance_of(x))


cdef inline double extreme(Vector x, double sign) noexcept nogil:
    """Return the highest of the values times a sign."""
    cdef vd lanes = vd_splat(-INFINITY)
    for i in range(x.n // DOUBLES):
        lanes = vd_max(vd_load(x.at + i * DOUBLES) * vd_splat(sign), lanes)
    result = vd_highest(lanes)
    for i in range(x.n - x.n % DOUBLES, x.n):
        result = max(result, sign * x.at[i])
    return result


cdef double highest(Vector x) noexcept nogil:
    return extreme(x, 1)


cdef double lowest(Vector x) noexcept nogil:
    return -extreme(x, -1)


cdef inline double range_of(Vector x) noexcept nogil:
    return highest(x) - lowest(x)


cdef inline double max_abs(Vector x) noexcept nogil:
    return max(highest(x), -lowest(x))


cdef inline bint is_all_zero(Vector x) noexcept nogil:
    return not max_abs(x) > 0


cdef Py_ssize_t position_of(Vector x, double value) noexcept nogil:
    """Return the first index of a value, or 0 if it does not occur."""
    for i in range(x.n):
        if x.at[i] == value:
            return i
    return 0


cdef Py_ssize_t values_below(Vector ascending, double value) noexcept nogil:
    """Count the entries below `value`, by binary search."""
    cdef Py_ssize_t low = 0, high = ascending.n
    while low < high:
        middle = (low + high) // 2
        if ascending.at[middle] < value:
            low = middle + 1
        else:
            high = middle
    return low


cdef Vector interpolated(Vector places, Vector known, Vector values) noexcept nogil:
    """Interpolate linearly at `places`, given the `values` at the `known` ones. Both ascend."""
    result = new_vector(places.n)
    cdef Py_ssize_t k = 0
    for i in range(places.n):
        while k + 1 < known.n and known.at[k + 1] <= places.at[i]:
            k += 1
        result.at[i] = values.at[k]
        if k + 1 < known.n and places.at[i] > known.at[k]:
            slope = (values.at[k + 1] - values.at[k]) / (known.at[k + 1] - known.at[k])
            result.at[i] += slope * (places.at[i] - known.at[k])
    return result


cdef Vector as_vector(const double[::1] array) except *:
    """View an array from Python, which must outlive the view."""
    return NO_VECTOR if array is None else Vector(<double*>&array[0], array.shape[0])


cdef object as_array(Vector x):
    result = np.empty(x.n)
    copy_into(as_vector(result), x)
    return result


cdef object result_of(void (*work)(void*) noexcept nogil, const double[::1] values):
    """Run some short work in a new arena. It replaces a vector by another, or by NO_VECTOR."""
    cdef Arena arena = Arena(np.zeros(1, np.int32))
    cdef Vector vector = as_vector(values)
    arena.run(work, &vector)
    return None if vector.at == NULL else as_array(vector)
