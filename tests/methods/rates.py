"""Limits for simulated rates, derived from reference rates and sampling error.

A reference rate is itself an estimate from a finite study, rounded to a whole percentage. The
limits allow for that error as well as for the test's, so they do not depend on the test's seed.
"""

import math

from scipy import stats

REFERENCE_RUNS = 400  # series behind each reference rate
ROUNDING = 0.005  # the most that rounding has moved a reference rate
RISK = 0.0005  # that an unchanged method breaks one limit, with a new seed


def max_count(rate, runs):
    """Return the most events in `runs` series that are consistent with a reference `rate`."""
    events = min(rate + ROUNDING, 1) * REFERENCE_RUNS
    # This is the predictive distribution of the count, under Jeffreys' prior.
    return int(stats.betabinom.ppf(1 - RISK, runs, events + 0.5, REFERENCE_RUNS - events + 0.5))


def min_count(rate, runs):
    """Return the fewest events in `runs` series that are consistent with a reference `rate`."""
    return runs - max_count(1 - rate, runs)


def pooled_limits(rates_and_runs):
    """Return the lowest and highest total of events over scenarios, by a normal approximation."""
    mean = variance = 0
    for rate, runs in rates_and_runs:
        rate = min(max(rate, ROUNDING / 2), 1 - ROUNDING / 2)  # 0% and 100% are rounded too
        mean += runs * rate
        variance += runs * rate * (1 - rate) * (1 + runs / REFERENCE_RUNS)
        variance += (runs * ROUNDING) ** 2 / 3
    error = stats.norm.isf(RISK) * math.sqrt(variance)
    return mean - error, mean + error
