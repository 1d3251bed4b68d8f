# Whether a faint change stands out from the movements that its series has anyway.

cdef double prominence(Vector residuals, Vector effect, Cuts cuts, Years* years) noexcept nogil:
    """Compare a change's `effect` with the residuals' largest move at its own length.

    From 1 up, it stands out.
    """
    shorter, mark = shorter_side(cuts), memory_mark()
    window = max(min(shorter, residuals.n // FEWEST_WINDOWS), 1)
    moves = moves_of(plus(residuals, effect), window, years)
    size = released(mark, highest(sliced(moves, cuts.start, cuts.end - 2 * window + 1)))
    rival = released(mark, highest(moves_of(residuals, window, years)))
    # As with plain steps, a long excursion is not unusual for lasting twice as long as a rival.
    if BRIEF * shorter < longer_side(cuts) and window > NEIGHBOURHOOD:
        rival = max(rival, released(mark, highest(moves_of(residuals, window // 2, years))))
    return size / max(BEYOND_RIVALS * rival, ROUNDING)


cdef Vector moves_of(Vector values, Py_ssize_t window, Years* years) noexcept nogil:
    """Return how far the level moves between each two windows, beyond what other years show."""
    # A long window is a mean of short trimmed ones, which costs the same at any length.
    piece, mark = min(window, 2 * NEIGHBOURHOOD), memory_mark()
    count = window - piece + 1
    means = kept(mark, divided(rises_of(running_sums(window_means(values, piece)), count), count))
    sizes = sizes_of(rises_of(means, window))
    return minus(sizes, usual_moves(years, means, window))
