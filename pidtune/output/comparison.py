"""A comparison over seeds as text: the table of algorithms, the results of the rank tests, and a CSV of the runs."""

import statistics

from pidtune.output.escaping import csv_text
from pidtune.output.table import four_digits
from pidtune.quantities.numbers import rounded
from pidtune.search.entries import UNSAFE
from pidtune.tuning.comparison import NEAR_THE_BEST, Comparison, Spread
from pidtune.tuning.rank_tests import SIGNIFICANCE, RankTest, fewest_seeds

_NEARLY_ALL = 0.9  # As a fraction of the budget of evaluations.
NEAR = f"{NEAR_THE_BEST:.0%}"


def _reaching(spread: Spread) -> list[str]:
    """Return the share of an algorithm's runs that came near the best cost, and their median evaluations."""
    needed = [each for each in spread.evaluations_to_target if each is not None]
    return [f"{len(needed) / len(spread.costs):.0%}", f"{statistics.median(needed):.0f}" if needed else "–"]


def comparison_rows(comparison: Comparison) -> list[list[str]]:
    """Return the headings, and then one row per algorithm."""
    quartiles = ["Least cost", "Lower quartile", "Median", "Upper quartile", "Greatest cost"]
    rows = [["Algorithm", "Feasible", *quartiles, f"Within {NEAR}", f"Evaluations to {NEAR}"]]
    for spread in comparison.algorithms:
        feasible = f"{spread.feasible_share:.0%}"
        rows.append([spread.label, feasible, *map(four_digits, spread.quartiles), *_reaching(spread)])
    return rows


def _outcome(test: RankTest, better: Spread, worse: Spread) -> str:
    """Describe a test's outcome. It gives the gap between the medians, since a significant gap may still be tiny."""
    if not test.is_significant:
        return "may be only noise"
    low, high = better.quartiles[2], worse.quartiles[2]
    if low is None or high is None or low >= high:
        return "better"
    return f"better by {rounded(100 * (1 - low / high), 2):g}%"


def pair_rows(comparison: Comparison) -> list[list[str]]:
    """Return the headings, and then one row per pair of algorithms, starting with the lowest p-value."""
    spreads, rows = {spread.name: spread for spread in comparison.algorithms}, [["Pair", "Wins", "p", "Outcome"]]
    for test in sorted(comparison.tests, key=lambda test: test.p_value):
        better, worse = spreads[test.better], spreads[test.worse]
        pair, p_value = f"{better.label} against {worse.label}", f"{test.corrected_p_value:.2g}"
        rows.append([pair, f"{test.wins:.0%}", p_value, _outcome(test, better, worse)])
    return rows


def how_to_read(comparison: Comparison) -> list[str]:
    lines = [
        f'"Within {NEAR}" is the share of runs that came that close to the least cost of any run. "Evaluations to '
        f'{NEAR}" is the median over those runs.'
    ]
    if pairs := len(comparison.tests):
        correction = f", with Holm's correction for {pairs} pairs" if pairs > 1 else ""
        lines.append(
            '"Wins" is how often a run of the first algorithm beats a run of the second. The p-value is from the '
            f"Mann–Whitney U test{correction}. A difference is significant if p is under {SIGNIFICANCE:g}."
        )
    return lines


def whose_costs(own_cost: str) -> str:
    return f"The costs are those of your own function, {own_cost}."


def cautions(comparison: Comparison) -> list[str]:
    """Return the caveats that the tables do not show."""
    notes = [whose_costs(comparison.own_cost)] if comparison.own_cost else []
    if len(comparison.seeds) < (fewest := fewest_seeds(len(comparison.tests))):
        notes.append(f"With fewer than {fewest} seeds, no difference can be distinguished from noise.")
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
