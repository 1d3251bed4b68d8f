# What a fit is told to count as a change.

# Set by simulation, so that each kind of search uses about a third of the level.
cdef double RARITY_MARGIN = 3.3
# In twice the log-likelihood, by which one explanation must beat a plainer one, as a step must beat
# a slope. It is that of about 3.5 standard errors.
cdef double STRONG_EVIDENCE = 12

cdef enum:
    HABIT = 4  # so many minor changes, or more bursts than this, are how the series always moves


cdef struct Criteria:
    double rarity  # minus the logarithm of the chance that one look may give a false change
    Py_ssize_t min_size
    double effect_floor
    bint independent   # whether the rows are said to be
    bint reads_values  # as they are, even those of a total or of a held reading


cdef inline double rarity_at(double level) noexcept nogil:
    """Return the rarity that gives a column about this chance of a false change."""
    return RARITY_MARGIN - log(level)
