# The ordinary mean and standard deviation of segments, for the tables of results.

cdef struct MomentsTask:
    Vector values
    Indices starts, ends
    Vector means, sds  # out


cdef (double, double) moments_of(Vector values) noexcept nogil:
    """Return the mean and standard deviation of the values present, or NaN if too few are."""
    present = not_missing(values) if count_missing(values) else values
    # Measured from the minimum in units of the range, so that nothing overflows and a constant
    # segment has exactly no spread.
    low = lowest(present)
    unit = max(highest(present) - low, DBL_MIN)
    scaled = divided(shifted(present, -low), unit)
    variance = variance_of(scaled) * present.n / (present.n - 1)
    return low + average(scaled) * unit, sqrt(variance) * unit


cdef void measure_segments(void* argument) noexcept nogil:
    task = <MomentsTask*>argument
    for k in range(task.starts.n):
        mark, segment = memory_mark(), sliced(task.values, task.starts.at[k], task.ends.at[k])
        task.means.at[k], task.sds.at[k] = moments_of(segment)
        release(mark)


def segment_moments(
    const double[::1] values, const Py_ssize_t[::1] starts, const Py_ssize_t[::1] ends
):
    """Return the mean and the standard deviation of the values from each start to its end."""
    means, sds = np.empty((2, starts.shape[0]))
    cdef MomentsTask task = MomentsTask(
        as_vector(values), as_indices(starts), as_indices(ends), as_vector(means), as_vector(sds)
    )
    Arena(np.zeros(1, np.int32)).run(measure_segments, &task)
    return means, sds
