# Calls from the kernel to Python's `LongTests`. No other part of the analysis takes the GIL.
#
# An exception cannot pass through the kernel. So each call stores it on that object and returns
# False, and `abort_unless` then abandons the series, once the GIL has been released.

cdef inline void abort_unless(bint has_succeeded) noexcept nogil:
    if not has_succeeded:
        abort_work()


cdef object call_python(PyObject* long_tests, str method, tuple arguments):
    """Call a method of `long_tests`. Return its result, or None if it raises."""
    try:
        return getattr(<object>long_tests, method)(*arguments)
    except BaseException as error:  # Ctrl-C too
        (<object>long_tests).error = error
        return None


cdef bint check_in_python(PyObject* long_tests, Matrix columns) noexcept with gil:
    return call_python(long_tests, "allows", (columns.d, columns.n)) is not None


cdef bint table_in_python(Tester* tester, Py_ssize_t track, Matrix* table) noexcept with gil:
    """Back a track's table with a NumPy array, so that Python's searches can read it."""
    array = call_python(tester.long_tests, "new_track", (track, table.d, table.n))
    if array is not None:
        table.at = as_vector(array).at
    return array is not None


cdef bint observe_in_python(Tester* tester, Segment* segment) noexcept with gil:
    found = call_python(tester.long_tests, "observe", (*key_of(segment), segment.min_size))
    if found is not None:
        segment.cuts.cut, segment.statistic, segment.mean_distance = found
    return found is not None


cdef bint forget_in_python(Tester* tester, Segment* segment) noexcept with gil:
    return call_python(tester.long_tests, "forget", (key_of(segment),)) is not None


cdef bint is_reached_in_python(
    Tester* tester, Segment* segment, double threshold, Py_ssize_t replicates, bint* out
) noexcept with gil:
    found = call_python(
        tester.long_tests, "is_reached", (key_of(segment), segment.block, threshold, replicates)
    )
    out[0] = found
    return found is not None


cdef bint test_in_python(
    Tester* tester, Segment* tested, SegmentList segments, Py_ssize_t replicates, double* p_value
) noexcept with gil:
    blocks = {key_of(segments.at[k]): segments.at[k].block for k in range(segments.n)}
    arguments = key_of(tested), blocks, level_of(tester), replicates
    found = call_python(tester.long_tests, "p_value", arguments)
    if found is not None:
        p_value[0] = found
    return found is not None


cdef bint block_in_python(
    Tester* tester, Matrix scores, Indices edges, bint of_sizes, Py_ssize_t* block
) noexcept with gil:
    columns = np.empty((scores.d, scores.n))
    for j in range(scores.d):
        copy_into(as_vector(columns[j]), column_of(scores, j))
    found = call_python(tester.long_tests, "block", (columns, as_integers(edges), of_sizes))
    if found is not None:
        block[0] = found
    return found is not None


cdef tuple key_of(Segment* segment):
    return segment.track, segment.cuts.start, segment.cuts.end
