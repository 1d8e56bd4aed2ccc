import numpy as np
import pytest
from scipy.optimize import Bounds, rosen

import pidtune
from pidtune.optimizers import ALGORITHMS, create_optimizer
from pidtune.optimizers.base import distinct_indices
from pidtune.optimizers.de import exponential_mask

every_algorithm = pytest.mark.parametrize("algorithm", ALGORITHMS)
BOX = [(-5, 5), (10, 30), (-1, 0)]
CENTRE = np.array([1.5, 22, -0.4])


def bowl(x):
    return float((((x - CENTRE) / [5, 10, 0.5]) ** 2).sum())


class Counted:
    def __init__(self, f):
        self.f, self.points = f, []

    def __call__(self, x):
        self.points.append(x.copy())
        return self.f(x)


@every_algorithm
def test_finds_a_shifted_minimum_inside_the_box(algorithm):
    f = Counted(bowl)
    found = pidtune.minimize(f, BOX, algorithm, max_evaluations=5001, population=60)
    assert found.fun < 1e-5
    assert found.fun == bowl(found.x) == min(map(bowl, f.points))
    assert found.nfev == len(f.points) <= 5001
    assert (np.array(f.points) >= np.array(BOX)[:, 0]).all()
    assert (np.array(f.points) <= np.array(BOX)[:, 1]).all()


@every_algorithm
def test_the_seed_decides(algorithm):
    first, again, other = (pidtune.minimize(bowl, BOX, algorithm, seed, 300).fun for seed in (3, 3, 4))
    assert first == again != other


@every_algorithm
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_nan_and_infinity_rank_last(algorithm, bad):
    found = pidtune.minimize(
        lambda x: bad if x[0] < 0 else bowl(x), BOX, algorithm, max_evaluations=4000, population=60
    )
    assert found.fun < 1e-3
    nowhere = pidtune.minimize(lambda x: bad, BOX, algorithm, max_evaluations=500)
    assert (nowhere.fun, nowhere.success) == (np.inf, False)
    assert np.isfinite(nowhere.x).all()


@every_algorithm
@pytest.mark.parametrize(
    ("f", "box", "budget", "lowest"),
    [
        (lambda x: 7.0, BOX, 500, 7),
        (lambda x: x.sum(), [(2, 2), (3, 3)], 500, 5),
        (lambda x: (x - 0.3) ** 2, [(0, 1)], 2000, 0),
        (lambda x: 1.0, BOX, 1, 1),
        (lambda x: 1.0, BOX, 7, 1),
        (lambda x: -np.inf if x[0] > 0 else 0.0, BOX, 500, -np.inf),
        (lambda x: 1e308 * np.sign(x[0]), BOX, 500, -1e308),
    ],
    ids=["flat", "collapsed", "one dimension", "one call", "under a generation", "minus infinity", "huge"],
)
def test_awkward_problems(algorithm, f, box, budget, lowest):
    counted = Counted(f)
    found = pidtune.minimize(counted, box, algorithm, max_evaluations=budget)
    assert found.fun == pytest.approx(lowest, abs=1e-6)
    assert found.nfev == len(counted.points) <= budget
    assert np.isfinite(counted.points).all()


def test_scipy_bounds_target_and_vectorized():
    found = pidtune.minimize(lambda x: rosen(x.T), Bounds([-2, -2], [2, 2]), target=1e-6, vectorized=True)
    assert found.x == pytest.approx([1, 1], abs=0.01)
    assert found.success
    assert found.nfev < 5000


def test_bounds_may_be_for_the_start_only():
    found = pidtune.minimize(
        lambda x: (x[0] - 1.5) ** 2, [(0, 1)], "de", bounded=False, weight=0.9, max_evaluations=3000
    )
    assert found.x == pytest.approx([1.5], abs=1e-3)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"algorithm": "feged"}, "did you mean fegeda"),
        ({"bounds": [(1, 0)]}, "low no greater"),
        ({"bounds": [0, 1]}, "pair"),
        ({"wieght": 1}, "did you mean weight"),
        ({"delta": 2}, "delta = 2"),
        ({"max_evaluations": 0}, "max_evaluations"),
        ({"population": 2}, "population"),
    ],
)
def test_bad_arguments(arguments, words):
    with pytest.raises(pidtune.InputError, match=words):
        pidtune.minimize(bowl, **{"bounds": BOX} | arguments)


def test_ask_and_tell():
    optimizer = create_optimizer("de", BOX, max_evaluations=40)
    assert np.array_equal(optimizer.ask(), optimizer.ask())
    with pytest.raises(pidtune.InputError, match="expected 30 values"):
        optimizer.tell([1.0])
    optimizer.tell(np.arange(30))
    assert len(optimizer.ask()) == 10


def test_distinct_indices_are_uniform_over_ordered_triples():
    triples, counts = np.unique(distinct_indices(np.random.default_rng(0), 4, 48_000, 3), axis=0, return_counts=True)
    assert all(len(set(triple)) == 3 for triple in triples.tolist())
    assert counts == pytest.approx([2000] * 24, rel=0.1)


def test_exponential_crossover_length():
    lengths = exponential_mask(np.random.default_rng(0), 100_000, 5, 0.6).sum(axis=1)
    assert [(lengths >= v).mean() for v in range(1, 6)] == pytest.approx(0.6 ** np.arange(5), abs=0.006)


@pytest.mark.parametrize(("bounds", "seed"), [([(0, 1)], -1), ([(-1e308, 1e308)], 0)])
def test_a_bad_seed_or_boundless_box_is_named(bounds, seed):
    with pytest.raises(pidtune.InputError, match="seed" if seed else "bounds"):
        pidtune.minimize(sum, bounds, seed=seed)


def test_fegeda_keeps_the_papers_spread_outside_a_job():
    def best(**options):
        return pidtune.minimize(lambda x: (x**2).sum(axis=-1), [(-1, 1)] * 3, algorithm="fegeda", seed=1, **options).x

    assert best().tolist() == best(spread=1).tolist() != best(spread=1.6).tolist()
