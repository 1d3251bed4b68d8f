# The calls to Python's `LongTests`, which alone take the GIL.
#
# An error cannot pass through the work. So each call leaves it with that object and says False, and
# the work is given up once the GIL has been released.

cdef inline void answered(bint has_succeeded) noexcept nogil:
    if not has_succeeded:
        give_up()


cdef object ask(PyObject* long_tests, str method, tuple arguments):
    """Return what a method does, or None if it raises."""
    try:
        return getattr(<object>long_tests, method)(*arguments)
    except BaseException as error:  # Ctrl-C too
        (<object>long_tests).error = error
        return None


cdef bint check_in_python(PyObject* long_tests, Matrix columns) noexcept with gil:
    return ask(long_tests, "allows", (columns.d, columns.n)) is not None


cdef bint table_in_python(Tester* tester, Py_ssize_t track, Matrix* table) noexcept with gil:
    """Give a table the memory of an array, which its segments there can read."""
    array = ask(tester.long_tests, "new_track", (track, table.d, table.n))
    if array is not None:
        table.at = as_vector(array).at
    return array is not None


cdef bint observe_in_python(Tester* tester, Stretch* stretch) noexcept with gil:
    found = ask(tester.long_tests, "observe", (*key_of(stretch), stretch.min_size))
    if found is not None:
        stretch.cuts.cut, stretch.statistic, stretch.mean_distance = found
    return found is not None


cdef bint forget_in_python(Tester* tester, Stretch* stretch) noexcept with gil:
    return ask(tester.long_tests, "forget", (key_of(stretch),)) is not None


cdef bint reach_in_python(
    Tester* tester, Stretch* stretch, double bar, Py_ssize_t replicates, bint* out
) noexcept with gil:
    found = ask(tester.long_tests, "is_reached", (key_of(stretch), stretch.block, bar, replicates))
    out[0] = found
    return found is not None


cdef bint test_in_python(
    Tester* tester, Stretch* tested, Contenders contenders, Py_ssize_t replicates, double* p_value
) noexcept with gil:
    blocks = {key_of(contenders.at[k]): contenders.at[k].block for k in range(contenders.n)}
    arguments = key_of(tested), blocks, level_of(tester), replicates
    found = ask(tester.long_tests, "p_value", arguments)
    if found is not None:
        p_value[0] = found
    return found is not None


cdef bint block_in_python(
    Tester* tester, Matrix scores, Indices edges, bint of_sizes, Py_ssize_t* block
) noexcept with gil:
    columns = np.empty((scores.d, scores.n))
    for j in range(scores.d):
        copy_into(as_vector(columns[j]), column_of(scores, j))
    found = ask(tester.long_tests, "block", (columns, as_integers(edges), of_sizes))
    if found is not None:
        block[0] = found
    return found is not None


cdef tuple key_of(Stretch* stretch):
    return stretch.track, stretch.cuts.start, stretch.cuts.end
