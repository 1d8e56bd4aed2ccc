"""A comparison over seeds in words: the table of its algorithms, what its rank tests show, and the CSV of its runs."""

import statistics

from pidtune.output.escaping import csv_text
from pidtune.output.table import four_digits
from pidtune.quantities.numbers import rounded
from pidtune.search.entries import UNSAFE
from pidtune.tuning.comparison import NEAR_THE_BEST, Comparison, Spread
from pidtune.tuning.rank_tests import SIGNIFICANCE, RankTest, fewest_seeds

_NEARLY_ALL = 0.9  # Of the budget.
NEAR = f"{NEAR_THE_BEST:.0%}"


def _reaching(spread: Spread) -> list[str]:
    """The share of its runs that came near the best, and the median of their evaluations."""
    needed = [each for each in spread.evaluations_to_target if each is not None]
    return [f"{len(needed) / len(spread.costs):.0%}", f"{statistics.median(needed):.0f}" if needed else "–"]


def comparison_rows(comparison: Comparison) -> list[list[str]]:
    """The headings, then one row per algorithm."""
    quartiles = ["Least cost", "Lower quartile", "Median", "Upper quartile", "Greatest cost"]
    rows = [["Algorithm", "Feasible", *quartiles, f"Within {NEAR}", f"Evaluations to {NEAR}"]]
    for spread in comparison.algorithms:
        feasible = f"{spread.feasible_share:.0%}"
        rows.append([spread.label, feasible, *map(four_digits, spread.quartiles), *_reaching(spread)])
    return rows


def _outcome(test: RankTest, better: Spread, worse: Spread) -> str:
    """A difference that is real may yet be too small to matter, so that of the medians is told."""
    if not test.is_significant:
        return "may be only noise"
    low, high = better.quartiles[2], worse.quartiles[2]
    if low is None or high is None or low >= high:
        return "better"
    return f"better by {rounded(100 * (1 - low / high), 2):g}%"


def pair_rows(comparison: Comparison) -> list[list[str]]:
    """The headings, then one row per pair of algorithms, the surest first."""
    spreads, rows = {spread.name: spread for spread in comparison.algorithms}, [["Pair", "Wins", "p", "Outcome"]]
    for test in sorted(comparison.tests, key=lambda test: test.p_value):
        better, worse = spreads[test.better], spreads[test.worse]
        pair, p_value = f"{better.label} against {worse.label}", f"{test.corrected_p_value:.2g}"
        rows.append([pair, f"{test.wins:.0%}", p_value, _outcome(test, better, worse)])
    return rows


def how_to_read(comparison: Comparison) -> list[str]:
    lines = [
        f"Within {NEAR} counts the runs that came so near to the least cost of all. The evaluations are their median."
    ]
    if pairs := len(comparison.tests):
        correction = f", with Holm's correction for {pairs} pairs" if pairs > 1 else ""
        lines.append(
            f"Wins is how often a run of the first beats a run of the second. p is from the Mann–Whitney U test"
            f"{correction}, and must be under {SIGNIFICANCE:g}."
        )
    return lines


def whose_costs(own_cost: str) -> str:
    return f"The costs are those of your own function, {own_cost}."


def cautions(comparison: Comparison) -> list[str]:
    """What the tables do not show."""
    notes = [whose_costs(comparison.own_cost)] if comparison.own_cost else []
    if len(comparison.seeds) < (fewest := fewest_seeds(len(comparison.tests))):
        notes.append(f"With fewer than {fewest} seeds, no difference can be told from noise.")
    budget = comparison.checkpoints[-1]
    for spread in comparison.algorithms:
        if (spent := statistics.median(run.evaluations for run in spread.runs)) < _NEARLY_ALL * budget:
            notes.append(
                f"{spread.label} stopped by itself, after a median of {spent:,.0f} of its {budget:,} evaluations."
            )
    runs = [run for spread in comparison.algorithms for run in spread.runs if run.history]
    if unsound := sum(run.verdict in UNSAFE or not run.feasible for run in runs):
        notes.append(
            f"Of the {len(runs)} runs that met the job's limits, {unsound} ended on gains that are unsafe or fail "
            "the long hold. The table of runs has each verdict."
        )
    return notes


def runs_csv(comparison: Comparison) -> str:
    records = comparison.to_records()
    return csv_text([records[0].keys(), *(record.values() for record in records)])
