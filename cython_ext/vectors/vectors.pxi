# Arrays of numbers on the arena's stack, and their arithmetic.
#
# They are views, and may share memory. So a function writes only to one that it made itself,
# unless it says otherwise.

cdef struct Vector:
    double* at  # NULL if there is none
    Py_ssize_t n


cdef Vector NO_VECTOR = Vector(NULL, 0)


cdef inline Vector new_vector(Py_ssize_t n) noexcept nogil:
    return Vector(<double*>temporary(n * sizeof(double)), n)


cdef inline Vector kept(Mark mark, Vector x) noexcept nogil:
    """Release all but one vector."""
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
    """Spare a divisor from being zero."""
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


cdef Vector counted(Py_ssize_t n) noexcept nogil:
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


cdef Vector sizes_of(Vector x) noexcept nogil:
    result = new_vector(x.n)
    for i in range(x.n):
        result.at[i] = fabs(x.at[i])
    return result


cdef Vector within(Vector x, double limit) noexcept nogil:
    """Bring the values within `limit` of zero."""
    result = new_vector(x.n)
    for i in range(x.n):
        result.at[i] = clipped(x.at[i], -limit, limit)
    return result


cdef inline Vector rises_of(Vector x, Py_ssize_t lag) noexcept nogil:
    """Return each value less the one `lag` before it."""
    return minus(sliced(x, lag, x.n), x)


cdef inline double summed(Vector x) noexcept nogil:
    return add_up(x.at, x.n)


cdef double average(Vector x) noexcept nogil:
    return summed(x) / x.n


cdef double inner_product(Vector x, Vector y) noexcept nogil:
    # As in `add_up`, every build has the same partial sums.
    cdef double[PARTIAL_SUMS] parts
    cdef Py_ssize_t whole = x.n - x.n % PARTIAL_SUMS, i, j
    memset(parts, 0, sizeof(parts))
    for i in range(whole // PARTIAL_SUMS):
        for j in range(PARTIAL_SUMS):
            parts[j] += x.at[PARTIAL_SUMS * i + j] * y.at[PARTIAL_SUMS * i + j]
    total = add_up(parts, PARTIAL_SUMS)
    for i in range(whole, x.n):
        total += x.at[i] * y.at[i]
    return total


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


cdef inline double largest_size(Vector x) noexcept nogil:
    return max(highest(x), -lowest(x))


cdef inline bint is_all_zero(Vector x) noexcept nogil:
    return not largest_size(x) > 0


cdef Py_ssize_t position_of(Vector x, double value) noexcept nogil:
    """Return where a value first comes, or 0 if it never does."""
    for i in range(x.n):
        if x.at[i] == value:
            return i
    return 0


cdef Py_ssize_t values_below(Vector ascending, double value) noexcept nogil:
    cdef Py_ssize_t low = 0, high = ascending.n
    while low < high:
        middle = (low + high) // 2
        if ascending.at[middle] < value:
            low = middle + 1
        else:
            high = middle
    return low


cdef Vector interpolated(Vector places, Vector known, Vector values) noexcept nogil:
    """Join the `values` at the `known` places by straight lines. All the places ascend."""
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
    """Do some brief work that replaces a vector by another, or by none."""
    cdef Arena arena = Arena(np.zeros(1, np.int32))
    cdef Vector vector = as_vector(values)
    arena.run(work, &vector)
    return None if vector.at == NULL else as_array(vector)
