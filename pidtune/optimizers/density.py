"""The IDEA's models: a normal with a conditional factorisation, and mixtures of those by clustering.

Sections 3 to 5 of Bosman and Thierens, "Exploiting gradient information in continuous IDEAs".
"""

import math

import numpy as np
from numpy.typing import NDArray

from pidtune.arrays import Floats

_EXPLAINED = 1e-12  # A variable with less than this fraction of its variance unexplained gets no new arcs.


def learn_parents(correlation: Floats, samples: int, penalty: float) -> NDArray[np.bool_]:
    """Return a matrix whose [i, j] is true if variable i is conditioned on variable j.

    Arcs are added while one lowers the BIC, eq. (1). The paper does not say how to count the parameters. We count a
    factor with k parents as its joint normal, which has (k + 1)(k + 4)/2, so one more parent adds k + 3.
    """
    size = len(correlation)
    parents, leads_to = np.zeros((size, size), dtype=bool), np.eye(size, dtype=bool)
    unexplained = [correlation] * size  # For each variable, the covariance given its parents.

    def gains(child: int) -> Floats:
        left, count = unexplained[child], int(parents[child].sum())
        variances = left.diagonal()
        if count >= samples - 2 or variances[child] <= _EXPLAINED:  # So few samples would fit exactly.
            return np.zeros(size)
        partial = np.where(variances > _EXPLAINED, left[child] ** 2 / np.maximum(variances, _EXPLAINED), 0.0)
        likelihood = -samples / 2 * np.log(np.maximum(1 - partial / variances[child], _EXPLAINED))  # eq. (4)
        return likelihood - penalty * math.log(samples) * (count + 3)

    table = np.array([gains(child) for child in range(size)])
    while True:
        allowed = np.where(leads_to | parents, 0.0, table)  # An arc from a descendant would close a cycle.
        child, parent = divmod(int(allowed.argmax()), size)
        if not allowed[child, parent] > 0:
            return parents
        parents[child, parent] = True
        leads_to |= leads_to[:, parent, None] & leads_to[child]
        left = unexplained[child]
        unexplained[child] = left - np.outer(left[parent], left[parent]) / left[parent, parent]
        table[child] = gains(child)


def sample_factorised_normal(rng: np.random.Generator, selected: Floats, count: int, penalty: float) -> Floats:
    """Sample the maximum-likelihood normal with the factorisation that the BIC selects, eq. (3)."""
    mean, deviation = selected.mean(axis=0), selected.std(axis=0)
    standard = (selected - mean) / np.where(deviation > 0, deviation, 1.0)
    correlation = standard.T @ standard / len(selected)
    parents = learn_parents(correlation, len(selected), penalty)
    weights = np.zeros_like(correlation)
    for child in np.flatnonzero(parents.any(axis=1)):
        own = parents[child]
        weights[child, own] = np.linalg.solve(correlation[own][:, own], correlation[child, own])
    residual = np.sqrt(np.maximum(correlation.diagonal() - (weights * correlation).sum(axis=1), 0))
    noise = residual * rng.standard_normal((count, len(mean)))
    return mean + deviation * np.linalg.solve(np.eye(len(mean)) - weights, noise.T).T


def leader_clusters(points: Floats, threshold: float) -> NDArray[np.intp]:
    """Return each point's cluster. In turn, each joins the nearest leader within `threshold` or becomes a leader."""
    labels, distances = np.zeros(len(points), dtype=np.intp), np.full(len(points), np.inf)
    leader = cluster = 0
    while True:
        to_leader = np.linalg.norm(points - points[leader], axis=1)
        joins = (to_leader < distances) & (np.arange(len(points)) >= leader)
        labels[joins], distances[joins] = cluster, to_leader[joins]
        beyond = np.flatnonzero(distances > threshold)
        if not len(beyond):
            return labels
        leader, cluster = int(beyond[0]), cluster + 1


def _about_so_many_clusters(points: Floats, wanted: int) -> NDArray[np.intp]:
    """Return labels for at most `wanted` clusters. The paper gives no threshold, so it is found by bisection."""
    scaled = points / np.maximum(np.ptp(points, axis=0), 1e-300)
    low, high, labels = 0.0, math.sqrt(points.shape[1]), np.zeros(len(points), dtype=np.intp)
    for _ in range(8):
        threshold = (low + high) / 2
        trial = leader_clusters(scaled, threshold)
        if trial.max() >= wanted:
            low = threshold
        else:
            high, labels = threshold, trial
    return labels


def sample_mixture(rng: np.random.Generator, selected: Floats, count: int, penalty: float, clusters: int) -> Floats:
    """Sample a mixture with one factorised normal per cluster, weighted by the cluster's size, eq. (2)."""
    if clusters == 1:
        return sample_factorised_normal(rng, selected, count, penalty)
    shuffled = rng.permutation(selected)
    labels = _about_so_many_clusters(shuffled, clusters)
    counts = rng.multinomial(count, np.bincount(labels) / len(labels))
    return np.concatenate(
        [sample_factorised_normal(rng, shuffled[labels == label], n, penalty) for label, n in enumerate(counts) if n]
    )
