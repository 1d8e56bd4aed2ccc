"""`plot`, which draws any figure by name for a script or a notebook."""

from collections.abc import Callable, Sequence
from functools import partial

from matplotlib.figure import Figure

from pidtune.errors import InputError, suggestion
from pidtune.job import resolve
from pidtune.logs.identification.estimates import Identification
from pidtune.logs.overlay.overlay import Overlay
from pidtune.output.figures import style
from pidtune.output.figures.gallery import NAMES, sheets
from pidtune.output.figures.logs import draw_fit, draw_overlay
from pidtune.output.figures.searches import PANELS, draw_comparison
from pidtune.output.figures.studies import draw_trade_off
from pidtune.simulation.problem import scenario_cases
from pidtune.tuning.comparison import Comparison
from pidtune.tuning.result import Result
from pidtune.tuning.trade_off import TradeOffPoint

Subject = Result | Comparison | Sequence[TradeOffPoint] | Identification | Overlay
_Drawings = dict[str, Callable[[Figure], object]]


def _of_a_result(result: Result, scenario: int) -> _Drawings:
    """Return a result's drawings for one scenario, including those that are the same in every scenario."""
    scenario_cases(resolve(result.job), scenario)
    own = (sheet for sheet in sheets(result) if sheet.scenario in (0, scenario))
    return {sheet.name: partial(sheet.draw_on, title=result.job.title) for sheet in own}


def _of_a_comparison(comparison: Comparison) -> _Drawings:
    draw = partial(draw_comparison, comparison=comparison, title=comparison.job.title)
    return {"comparison": draw} | {name: partial(draw, panels=[name]) for name in PANELS}


def _drawings(subject: Subject, scenario: int) -> _Drawings:
    """Return the subject's drawings by name, with the default first."""
    match subject:
        case Result():
            return _of_a_result(subject, scenario)
        case Comparison():
            return _of_a_comparison(subject)
        case Identification():
            return {"fit": partial(draw_fit, found=subject)}
        case Overlay():
            return {"overlay": partial(draw_overlay, laid=subject, title=subject.verdict)}
        case [TradeOffPoint(result=result), *_]:
            return {"trade-off": partial(draw_trade_off, points=subject, title=result.job.title)}
    makers = "tune, simulate, compare, trade_off, identify or overlay"
    raise InputError(f"a {type(subject).__name__} has no figure: pass the return value of {makers}")


def plot(subject: Subject, name: str | None = None, *, scenario: int = 0, figure: Figure | None = None) -> Figure:
    """Draw one figure. A notebook displays it. In a script, call the figure's `savefig`.

    Args:
        subject: The return value of `tune`, `simulate`, `compare`, `trade_off`, `identify` or `overlay`.
        name: The figure to draw, by default the first. A result's figures have the names of its PNG files:
            "responses", "side-by-side", "small-step", "bode", "nyquist", "convergence" and others. A comparison has
            "comparison", and that figure's single panels "convergence", "box-plot" and "evaluations".
        scenario: The index of a result's scenario, counted from 0.
        figure: A figure to draw on, such as `matplotlib.pyplot.figure()` for a window. It is cleared first.

    Returns:
        The Matplotlib figure.

    Raises:
        InputError: If there is no such figure. The message lists the available figures.

    Example:
        >>> figure = pidtune.plot(pidtune.tune(job), "side-by-side")
        >>> figure.savefig("responses.pdf")
    """
    drawings = _drawings(subject, scenario)
    name = next(iter(drawings)) if name is None else str(name)
    if name not in drawings:
        hint = f"choose from {', '.join(drawings)}" if name in NAMES else suggestion(name, drawings)
        raise InputError(f'there is no figure "{name}" of this {type(subject).__name__}; {hint}')
    if figure is None:
        return style.drawn(drawings[name])
    if not isinstance(figure, Figure):
        raise InputError(f"figure must be a whole Matplotlib Figure, and this is a {type(figure).__name__}")
    drawings[name](figure)
    return figure
