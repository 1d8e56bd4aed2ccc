"""The algorithms by name, and `minimize`, which runs one on a function."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ValidationError

from pidtune.arrays import Floats
from pidtune.errors import InputError, suggestion
from pidtune.optimizers.base import MAX_POPULATION, MIN_POPULATION, Optimizer, Options
from pidtune.optimizers.de import DifferentialEvolution
from pidtune.optimizers.de_eda import DeEda
from pidtune.optimizers.fegeda import Fegeda
from pidtune.optimizers.ga import GeneticAlgorithm
from pidtune.optimizers.glide import Glide

ALGORITHMS: dict[str, type[Optimizer[Any]]] = {
    "fegeda": Fegeda,
    "de-eda": DeEda,
    "ga": GeneticAlgorithm,
    "de": DifferentialEvolution,
    "glide": Glide,
}


@dataclass(frozen=True, eq=False)
class MinimizeResult:
    """The result of `minimize`.

    Attributes:
        x: The best point.
        fun: The value at `x`. It is infinite if every value was NaN or infinite.
        nfev: How many points were evaluated.
        success: Whether a value below infinity was found, and the target, if there was one, was reached.
        message: Why the search stopped.
        population: The last population, one member per row. Crowding leaves distinct minima in it.
        population_values: The value of each member of the population.
    """

    x: Floats
    fun: float
    nfev: int
    success: bool
    message: str
    population: Floats
    population_values: Floats


def _checked_box(bounds: ArrayLike) -> Floats:
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        bounds = np.column_stack((bounds.lb, bounds.ub))
    try:
        box = np.array(bounds, dtype=float)
    except (TypeError, ValueError):
        box = np.empty(0)
    if box.ndim != 2 or box.shape[1] != 2 or not len(box):
        raise InputError("bounds must be one (low, high) pair for each variable")
    if not (np.abs(box) <= 1e150).all() or (box[:, 0] > box[:, 1]).any():
        raise InputError("bounds must be finite, within ±1e150, with each low no greater than its high")
    return box


def _checked_options(algorithm: str, options: Options | Mapping[str, Any], population: int) -> Options:
    options_type = ALGORITHMS[algorithm].options_type
    try:
        return options_type.model_validate(options).for_population(population)
    except ValidationError as error:
        first = error.errors()[0]
        name = str(first["loc"][0]) if first["loc"] else "options"
        unknown = first["type"] == "extra_forbidden"
        reason = f"unknown option; {suggestion(name, options_type.model_fields)}" if unknown else first["msg"]
        raise InputError(f"{algorithm}: {name} = {first['input']!r}: {reason}") from None
    except ValueError as error:
        raise InputError(f"{algorithm}: {error}") from None


def create_optimizer(
    algorithm: str,
    bounds: ArrayLike,
    *,
    seed: int | Sequence[int] | None = 0,
    max_evaluations: int = 20_000,
    population: int | None = None,
    options: Options | Mapping[str, Any] | None = None,
) -> Optimizer[Any]:
    """Return an ask/tell optimiser for a caller who evaluates the points. See `minimize` for the arguments."""
    if algorithm not in ALGORITHMS:
        raise InputError(f'unknown algorithm "{algorithm}"; {suggestion(str(algorithm), ALGORITHMS)}')
    box = _checked_box(bounds)
    size = max(30, 10 * len(box)) if population is None else population
    if not isinstance(size, Integral) or not MIN_POPULATION <= size <= MAX_POPULATION:
        raise InputError(f"population = {size}: give a whole number, {MIN_POPULATION} to {MAX_POPULATION:,}")
    if not 1 <= max_evaluations < np.inf:
        raise InputError(f"max_evaluations = {max_evaluations}: give a finite number, 1 or more")
    try:
        rng = np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"seed = {seed!r}: give a whole number, 0 or more") from None
    return ALGORITHMS[algorithm](
        box,
        _checked_options(algorithm, options or {}, size),
        population=size,
        max_evaluations=int(max_evaluations),
        rng=rng,
    )


def minimize(
    f: Callable[[Floats], Any],
    bounds: ArrayLike,
    algorithm: str = "de-eda",
    seed: int | None = 0,
    max_evaluations: int = 20_000,
    *,
    population: int | None = None,
    target: float | None = None,
    vectorized: bool = False,
    **options: Any,
) -> MinimizeResult:
    """Search a box for the lowest value of a function.

    Args:
        f: The function, which takes a point and returns a number. NaN counts as the worst value.
        bounds: A (low, high) pair for each variable, or SciPy's `Bounds`.
        algorithm: The algorithm's name, as in a job.
        seed: The same seed gives the same result.
        max_evaluations: The largest number of points to evaluate.
        population: The population size. The default is ten per variable, and at least 30.
        target: The search stops after the first batch that contains a value below this.
        vectorized: If true, `f` takes one point per row and returns one value per row. Each row is one evaluation.
        **options: The algorithm's options, named as in a job's `[search.NAME]`. With `bounded=False`,
            the bounds apply only to the first population, as in some of the papers.

    Returns:
        The best point `x` and its value `fun`; `nfev`, `success` and `message`; and the last `population`, with its
        `population_values`.

    Example:
        >>> found = pidtune.minimize(lambda x: (x[0] - 1) ** 2 + (x[1] - 2) ** 2, [(-5, 5), (-5, 5)])
        >>> found.x.round(3).tolist()
        [1.0, 2.0]
    """
    optimizer = create_optimizer(
        algorithm,
        bounds,
        seed=seed,
        max_evaluations=max_evaluations,
        population=population,
        options=options,
    )
    reached = False
    while not optimizer.done and not reached:
        points = optimizer.ask()
        optimizer.tell(f(points) if vectorized else np.ravel([f(point) for point in points]))
        reached = target is not None and optimizer.best_value < target
    found = optimizer.best_value < np.inf
    if not found:
        message = "every value was NaN or infinite"
    elif reached:
        message = "the target was reached"
    elif optimizer.evaluations < optimizer.max_evaluations:
        message = "the population converged"
    else:
        message = "the budget was spent"
    return MinimizeResult(
        x=optimizer.best_point,
        fun=optimizer.best_value,
        nfev=optimizer.evaluations,
        success=found and (target is None or reached),
        message=message,
        population=optimizer.members,
        population_values=optimizer.values,
    )
