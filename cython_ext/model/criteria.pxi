# The settings that decide what counts as a change.
#
# "Evidence" is -ln p, where p is the probability that noise alone gives so extreme a result.

# This is set by simulation, so that each kind of search uses about a third of `sig_level`.
cdef double EVIDENCE_MARGIN = 3.3
# A model must beat a simpler one by this much, in twice the log-likelihood, as a step must beat a
# slope. It corresponds to about 3.5 standard errors.
cdef double STRONG_EVIDENCE = 12

cdef enum:
    RECURRING = 4  # this many minor changes, or more bursts than this, are normal for a series


cdef struct Criteria:
    double min_evidence  # -ln of the significance level of a single comparison
    Py_ssize_t min_size
    double effect_floor
    bint independent     # whether the caller declares the rows independent
    bint raw_values      # whether running totals and held readings are analysed as they are
    bint must_show       # whether a faint change must be large enough to show in a chart
    bint skips_holidays  # whether the trend may leave out the hours of a holiday


cdef inline double evidence_needed(double sig_level) noexcept nogil:
    """Return the `min_evidence` at which a column has a false change with about this chance."""
    return EVIDENCE_MARGIN - log(sig_level)
