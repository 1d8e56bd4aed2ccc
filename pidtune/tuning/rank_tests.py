"""Whether the algorithms' final costs differ by more than chance: a rank test of each pair, with Holm's correction."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from pidtune.arrays import Floats

SIGNIFICANCE = 0.05  # The probability that any pair is declared different when none is.
# With few seeds, the normal approximation is poor when costs are tied, as they often are.
_MOST_SEEDS_FOR_PERMUTATIONS = 8


@dataclass(frozen=True)
class RankTest:
    """The two-sided Mann–Whitney U test of two algorithms. A run with no feasible gains ranks as the worst.

    Attributes:
        better: The name of the algorithm whose runs rank better, or of the first if they rank equally.
        worse: The name of the other algorithm.
        wins: The probability, from 0.5 to 1, that a run of `better` beats a run of `worse`. A tie counts as half.
        p_value: The p-value of this pair alone.
        corrected_p_value: The p-value, corrected for the number of pairs by Holm's method.
        is_significant: Whether the corrected p-value is under 0.05. If not, the difference may be only noise.
    """

    better: str
    worse: str
    wins: float
    p_value: float
    corrected_p_value: float
    is_significant: bool


def _wins_and_p_value(first: Floats, second: Floats) -> tuple[float, float]:
    from scipy import stats  # Slow to load.

    ranks = stats.rankdata(np.concatenate([first, second]))
    if np.ptp(ranks) == 0:
        return 0.5, 1.0
    first, second = np.split(ranks, [len(first)])
    is_few = 1 < len(first) <= _MOST_SEEDS_FOR_PERMUTATIONS
    test = stats.mannwhitneyu(first, second, method=stats.PermutationMethod(n_resamples=np.inf) if is_few else "auto")
    return 1 - float(test.statistic) / (len(first) * len(second)), float(test.pvalue)


def holm(p_values: Sequence[float]) -> list[float]:
    """Return the p-values with Holm's correction, in their original order."""
    order, corrected = np.argsort(p_values), np.empty(len(p_values))
    corrected[order] = np.maximum.accumulate(np.take(p_values, order) * np.arange(len(p_values), 0, -1))
    return np.minimum(corrected, 1.0).tolist()


def rank_tests(costs: Mapping[str, Floats]) -> tuple[RankTest, ...]:
    """Test each pair of algorithms. `costs` has equally many seeds for each, with inf for an infeasible run."""
    pairs = list(combinations(costs, 2))
    outcomes = [_wins_and_p_value(costs[first], costs[second]) for first, second in pairs]
    tests = []
    for names, (wins, p_value), corrected in zip(pairs, outcomes, holm([p for _, p in outcomes]), strict=True):
        better, worse = names if wins >= 0.5 else names[::-1]
        tests.append(RankTest(better, worse, max(wins, 1 - wins), p_value, corrected, corrected < SIGNIFICANCE))
    return tuple(tests)


def fewest_seeds(pairs: int) -> int:
    """Return the fewest seeds with which two algorithms whose costs never overlap test as different."""
    seeds = 1
    while pairs * 2 / math.comb(2 * seeds, seeds) >= SIGNIFICANCE:
        seeds += 1
    return seeds
