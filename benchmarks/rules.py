"""The rules of the method "auto", and how the ablation turns each off."""

from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[1]
OBVIOUS, FEW, TURING = "real: obvious changes found", "real: few other changes", "Turing: cover"
STEADY = "real: the same without the first 3 rows"


class Rule(NamedTuple):
    """A rule, and the family of series that needs it.

    Replacing each occurrence of the expression `on` in `file` by `off` turns the rule off.
    """

    what: str
    file: str
    on: str
    off: str
    family: str

    def path(self, root: Path = ROOT) -> Path:
        """Return the path of the kernel's source file."""
        return root / "cython_ext" / f"{self.file}.pxi"


RULES = [
    # The readings and their adjustment.
    Rule(
        "Held readings count once",
        "adjustment/readings",
        "updated_rows(values, rows)",
        "rows",
        "held readings",
    ),
    Rule(
        "A total is read as increments",
        "adjustment/readings",
        "is_running_total(values)",
        "False",
        "a counter with resets",
    ),
    Rule(
        "A frozen value is a change",
        "adjustment/readings",
        "frozen_runs(values, criteria)",
        "empty_indices(0)",
        "a frozen value",
    ),
    Rule(
        "The calendar's periods",
        "timeline/cycles",
        "4 if ticks.step else 0",
        "0",
        "a weekend that moves",
    ),
    Rule(
        "Periods from the periodogram",
        "adjustment/adjuster",
        "learnt_period(values, self.ticks.elapsed, longest)",
        "0",
        "sales fall by 8%",
    ),
    Rule(
        "A pattern with few cycles is fitted again",
        "model/fitting",
        "2 * NEAR_ROWS",
        "0",
        "a step under a few long waves",
    ),
    Rule(
        "A yearly pattern",
        "timeline/cycles",
        "4 if ticks.step else 0",
        "3 if ticks.step else 0",
        FEW,
    ),
    Rule(
        "A pattern may change",
        "adjustment/pattern_changes",
        "count < 2 * MIN_PROFILES",
        "True",
        "a weekend that moves",
    ),
    Rule(
        "Effects are multiplicative if they then change less often",
        "adjustment/adjuster",
        "not additive.pattern_changes.n",
        "True",
        "counts with a week grow a hundredfold",
    ),
    Rule(
        "Logarithms",
        "model/column",
        "log_floor(column.adjusted, adjustment.multiplicative)",
        "0",
        "growing sales with a week",
    ),
    # The clear steps.
    Rule("Clear steps", "steps/steps", "edges.n == 2", "True", OBVIOUS),
    Rule(
        "A drift is taken out",
        "steps/steps",
        "without_drift(values)",
        "values",
        "an outage on a steep slope",
    ),
    Rule("Contrasts are trimmed", "steps/contrasts", "TRIMMED * window", "0", "3 SD among spikes"),
    Rule(
        "Other years explain a contrast",
        "model/column",
        "years_of(ticks)",
        "no_years()",
        "the same dates in other years",
    ),
    Rule(
        "Other years explain only part of the noise",
        "steps/contrasts",
        "SEASONAL_SHARE * min(seasonal, size)",
        "min(seasonal, size)",
        FEW,
    ),
    Rule(
        "Slopes explain a contrast",
        "steps/contrasts",
        "max(gentler, 0)",
        "0",
        "growth begins 30 rows from the end",
    ),
    Rule(
        "A high local variance is pooled",
        "steps/null",
        "sqrt((scale * scale + overall * overall) / 2)",
        "scale",
        OBVIOUS,
    ),
    Rule(
        "An excursion must exceed the null contrasts",
        "steps/scores",
        "step.is_spike or (step.returns and step.is_brief)",
        "False",
        FEW,
    ),
    Rule(
        "A spike must exceed the null contrasts",
        "steps/scores",
        "2 * size < self.table.contrasts[1].sizes[cuts.cut]",
        "False",
        "bursts",
    ),
    Rule(
        "In logarithms, that margin applies to the raw values",
        "steps/scores",
        "out[w] + log_margin",
        "INFINITY",
        "a burst twice as tall as all others",
    ),
    Rule(
        "A few rows must pass a sign test",
        "steps/scores",
        "fails_sign_test(self, steps[k].cuts)",
        "False",
        "a rare count becomes common",
    ),
    Rule(
        "Many bursts are normal",
        "steps/scores",
        "2 * RECURRING",
        "INFINITY",
        "a machine with bursts goes down",
    ),
    Rule(
        "Many steps lower the threshold",
        "steps/scores",
        "min(log(passing), EVIDENCE_MARGIN)",
        "0",
        OBVIOUS,
    ),
    Rule(
        "A continuity correction",
        "steps/steps",
        "smallest_difference(values)",
        "0",
        "a rare count becomes common",
    ),
    Rule(
        "A slope may replace steps",
        "model/fitting",
        "steps_beating_slopes(trend, steps, exempt)",
        "steps",
        "growth begins 30 rows from the end",
    ),
    Rule(
        "Steps at many gaps are left to the likelihood",
        "model/fitting",
        "without_steps_at_gaps(steps, column.ticks, min_size)",
        "steps",
        "a random walk with many gaps",
    ),
    # The faint steps and bends.
    Rule(
        "Faint steps and bends", "model/fitting", "not trend.is_sparse", "False", "0.8 SD, 200 rows"
    ),
    Rule(
        "Faint changes are also sought as if rows were independent",
        "model/faint",
        "forward_selection(self, empty, True)",
        "empty",
        "a rise turns into a fall, AR(1) 0.8",
    ),
    Rule(
        "That search goes on for two rounds without a gain",
        "model/faint",
        "PATIENCE if independent and is_persistent(best.noise) else 0",
        "0",
        "growth speeds up twice",
    ),
    Rule(
        "Many faint steps are tried at once",
        "model/faint",
        "staircase(self, penalty)",
        "empty",
        "twelve steps in dependent noise",
    ),
    Rule(
        "Dependence raises the penalty",
        "model/faint",
        "DEPENDENCE_PENALTY + 2 * log(max(n / LONGEST_SIMULATED, 1))",
        "0",
        "random walk",
    ),
    Rule(
        "Each further change raises the penalty",
        "model/faint",
        "COUNT_PENALTY * self.logs.at[number]",
        "0",
        STEADY,
    ),
    Rule(
        "Welch's correction",
        "model/faint",
        "max(separate / pooled, 1)",
        "1",
        "dependent noise triples late",
    ),
    Rule(
        "A faint change must be prominent",
        "model/prominence",
        "prominence_of(residuals, effects, cuts, self.years)",
        "INFINITY",
        FEW,
    ),
    Rule(
        "A faint change must show in a chart",
        "model/fitting",
        "effect_floor * VISIBLE_SHARE",
        "0",
        FEW,
    ),
    Rule(
        "A very prominent change need not show in a chart",
        "model/prominence",
        "prominence / VERY_PROMINENT",
        "0",
        "growth speeds up twice",
    ),
    Rule(
        "A slight slope counts as flat",
        "lines/trend",
        "MIN_RISE * sd_of(sliced(self.clean, start, end))",
        "0",
        "4% on two modes",
    ),
    Rule("Ramps", "model/ramps", "edges.n < 4", "True", "a collapse over 40 rows"),
    Rule(
        "Minor changes are left out",
        "model/breaks",
        "breaks.n <= RECURRING",
        "True",
        "a size that creeps, and two jumps",
    ),
    # The tests.
    Rule(
        "Chance runs of one of two values are left out",
        "auto/search",
        "without_chance_runs(steps, column, tester.settings)",
        "steps",
        "an event that never happened becomes common",
    ),
    Rule(
        "A test of the absolute residuals",
        "auto/residuals",
        "ranks(sizes)",
        "filled(sizes.n, 0)",
        "spread times 2.5",
    ),
    Rule(
        "A test of the outliers",
        "auto/residuals",
        "OUTLIER_SDS * robust_sd(sizes)",
        "INFINITY",
        "a few slow requests",
    ),
    Rule(
        "Tied values are dithered",
        "model/column",
        "not has_fewer_distinct(observed, many)",
        "True",
        "a coarse gauge that drifts",
    ),
    Rule(
        "A fourfold spread always counts",
        "auto/residuals",
        "track.kind != BY_MAGNITUDE",
        "True",
        "autoregressive noise begins",
    ),
    Rule(
        "A sharp step comes before the joint test",
        "auto/search",
        "change.high - change.low >= NEAR_ROWS",
        "True",
        "6 SD in one of 30 columns",
    ),
    Rule(
        "Shared steps may replace dependence",
        "auto/joint",
        "shared_steps(scores, min_size)",
        "empty_indices(0)",
        "many small steps in 10 columns",
    ),
    Rule(
        "A test of the correlations' strength",
        "auto/search",
        "joint.columns.n < joint.points.n",
        "False",
        "correlation 0 to 0.7, 4 columns",
    ),
]
