"""A quick part of the papers' experiments, and the pieces of GLIDE."""

import numpy as np
import pytest
from scipy import optimize, stats

import pidtune
from benchmarks.papers import EXPERIMENTS, de, de_eda, fegeda, functions, ga
from pidtune.optimizers import ALGORITHMS
from pidtune.optimizers.conjugate_gradient import minimize_along
from pidtune.optimizers.density import leader_clusters, learn_parents, sample_factorised_normal, sample_mixture
from pidtune.optimizers.ga import REPLACEMENTS

QUICK = {f"{paper}: {each.name}": each for paper, rows in EXPERIMENTS.items() for each in rows if each.is_quick}


@pytest.mark.parametrize("name", QUICK)
def test_bands(name):
    figures = QUICK[name].run()
    assert any(figure.band for figure in figures)
    assert [f"{figure.text}, not {figure.band}" for figure in figures if not figure.is_met] == []


@pytest.mark.parametrize(
    ("f", "x", "value"),
    [
        (de.foxholes, [-31.97833, -31.97833], 0.9980038),
        (de.zimmermann, [7, 2], 0),
        (de.step, [-5.1] * 5, 0),
        (de.corana, [0.04, -0.04, 0, 0.01], 0),
        (functions.chebyshev, [128, 0, -256, 0, 160, 0, -32, 0, 1], 0),
        (de_eda.shekel, [8.024917, 9.151728, 5.113927, 7.620861, 4.564085], -10.403952),
        (de_eda.langerman, [8.074, 8.777, 3.467, 1.863, 6.708], -0.965),
        (de_eda.epistatic_michalewicz, [2.69317, 0.258897, 2.074365, 1.022922, 1.72047], -4.687658),
        (fegeda.f0, [5.19978], -1.601308),
        (fegeda.f2, [0, 0], -3600),
    ],
)
def test_published_minima(f, x, value):
    assert f(np.array([x], dtype=float))[0] == pytest.approx(value, abs=1e-6)


def test_the_ga_papers_basins_hold_their_minima():
    lowest = [optimize.minimize(lambda x, f=f: f(x[None])[0], basins[0][:2]).fun for f, basins in ga.FUNCTIONS]
    assert lowest == pytest.approx([0, 0, 0, 1.2937, 0.9185, 0.4636], abs=1e-4)


@pytest.mark.parametrize("algorithm", ["de-eda", "de", "ga", "glide"])
def test_a_shifted_and_rotated_problem(algorithm):
    rotation = stats.ortho_group.rvs(4, random_state=1)
    found = pidtune.minimize(
        lambda x: ((x - [1, -2, 3, 0.5]) @ rotation) ** 2 @ [1, 3, 10, 30], [(-5, 7)] * 4, algorithm
    )
    assert found.x == pytest.approx([1, -2, 3, 0.5], abs=1e-3)


@pytest.mark.parametrize("replacement", REPLACEMENTS)
@pytest.mark.parametrize("crossover", ["blx", "sbx", "vsbx", "undx"])
def test_every_ga_operator_improves_on_the_first_population(crossover, replacement):
    options = {"selection": "tournament", "crossover": crossover, "replacement": replacement, "vectorized": True}
    first, last = (pidtune.minimize(de.sphere, [(-3, 9)] * 3, "ga", 0, budget, **options) for budget in (30, 1500))
    assert last.population_values.min() < first.fun


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("budget", [1, 29, 31, 47, 101, 1234])
def test_nfev_is_the_calls_made(algorithm, budget):
    calls = []
    found = pidtune.minimize(lambda x: calls.append(x) or optimize.rosen(x), [(-2, 2)] * 3, algorithm, 0, budget)
    assert found.nfev == len(calls) == budget and np.abs(calls).max() <= 2
    assert found.fun == min(map(optimize.rosen, calls))


@pytest.mark.parametrize("first_step", [1e-4, 1, 1e3])
def test_line_search_agrees_with_scipy(first_step):
    def f(t):
        return np.hypot(1, t - 2.5) + 0.3 * t

    search, probes = minimize_along(f(0), first_step, 1e-12), 1
    place = next(search)
    with pytest.raises(StopIteration) as end:
        while True:
            place, probes = search.send(f(place)), probes + 1
    assert end.value.value[0] == pytest.approx(optimize.minimize_scalar(f).x, rel=5e-4) and probes < 35


def chain(samples):
    a, b, c, d = np.random.default_rng(0).standard_normal((4, samples))
    return np.column_stack([a, 2 * a + b, 5 + 2 * a + b - c, 0.1 * d])


def test_the_bic_finds_a_chain_and_leaves_a_free_variable_alone():
    parents = learn_parents(np.corrcoef(chain(2000).T), 2000, 0.5)
    assert sorted(tuple(sorted(arc)) for arc in np.argwhere(parents).tolist()) == [(0, 1), (1, 2)]


def test_samples_keep_the_mean_and_covariance():
    data = chain(2000)
    samples = sample_factorised_normal(np.random.default_rng(1), data, 100_000, 0.0)
    assert samples.mean(axis=0) == pytest.approx(data.mean(axis=0), abs=0.03)
    assert np.cov(samples.T) == pytest.approx(np.cov(data.T), abs=0.1)


def test_leader_clustering_and_mixtures():
    points = np.array([[0.0], [0.9], [1.5], [0.8], [5], [0.1]])
    assert leader_clusters(points, 1.0).tolist() == [0, 0, 1, 1, 2, 0]
    rng = np.random.default_rng(0)
    humps = np.concatenate([rng.normal(-10, 1, (300, 2)), rng.normal(10, 1, (100, 2))])
    samples = sample_mixture(rng, humps, 4000, 0.5, 10)
    assert np.abs(samples).min() > 4 and (samples[:, 0] > 0).mean() == pytest.approx(0.25, abs=0.03)


def test_modified_crowding_of_values_one_bit_apart():
    chance = REPLACEMENTS["modified-crowding"].chance
    assert (chance(1.0, 1 + 2**-52, 1.0), chance(1 + 2**-52, 1.0, 1.0), chance(2.0, 4.0, 1.0)) == (1, 0, 0.75)
