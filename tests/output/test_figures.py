"""The Nyquist view, and the rulers, legend and layout that every figure has."""

from dataclasses import replace
from itertools import combinations

import control
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

import pidtune
from pidtune.job import resolve
from pidtune.output.figures import layout, rulers, style
from pidtune.output.figures.bode import BodePlot, ClosedLoopPlot
from pidtune.output.figures.gallery import draw_loop
from pidtune.output.figures.layout import legend_of
from pidtune.output.figures.nyquist import NyquistPlot
from pidtune.output.figures.palette import LIGHT
from pidtune.output.figures.responses import plot_for
from pidtune.output.figures.rulers import LightFigure
from pidtune.output.figures.style import read_out
from pidtune.output.figures.time_plot import View
from tests.jobs import GOOD_GAINS, ROOT, reference_job

IN_THE_WINDOW = replace(LIGHT, over_table=True)


def small_figure():
    figure = LightFigure((740 / 96, 330 / 96), 96)
    FigureCanvasAgg(figure)
    return figure


def sample(name):
    return pidtune.load_result(ROOT / f"tests/samples/result-1-{name}.json")


def nyquist(job, entry, loop="command"):
    figure = small_figure()
    plot = draw_loop(figure, resolve(job), [entry], View(loop=loop), kind=NyquistPlot)
    figure.canvas.draw()
    return figure, plot


def curves(axes):
    return [line for line in axes.lines if not line.get_label().startswith("_")]


def points(line):
    return line.get_xdata() + 1j * line.get_ydata()


@pytest.fixture
def words(monkeypatch):
    """Collect all the text that the rulers and the legend draw."""
    written = []
    for module in (rulers, layout):
        monkeypatch.setattr(module, "draw_words", lambda _, lines, colour: written.extend(lines))
    return written


def test_nyquist_and_nichols_are_python_controls():
    job = reference_job()
    figure, plot = nyquist(job, pidtune.simulate(job, pidtune.Gains(0.1, 2)).entry())
    in_plane, on_chart = plot.retrace("given", GOOD_GAINS)
    shown = (in_plane.hertz > 2) & (in_plane.hertz < 2000)
    omega = 2 * np.pi * in_plane.hertz[shown][::20]
    theirs = control.frequency_response(pidtune.open_loop(job, GOOD_GAINS), omega)
    assert points(in_plane)[shown][::20] == pytest.approx(theirs.complex, rel=1e-5)
    assert on_chart.get_xdata()[shown][::20] == pytest.approx(np.degrees(theirs.phase) % 360 - 360, abs=1e-3)
    assert on_chart.get_ydata()[shown][::20] == pytest.approx(control.mag2db(theirs.magnitude), abs=1e-3)

    *_, crossover = control.margin(pidtune.open_loop_response(job, GOOD_GAINS))
    at = points(in_plane)[np.abs(np.abs(points(in_plane)) - 1).argmin()]
    said = read_out(figure.axes[0], *figure.axes[0].transData.transform((at.real, at.imag)))
    assert float(said.split()[2]) == pytest.approx(crossover / (2 * np.pi), rel=0.01)


def test_the_limit_is_where_the_sensitivity_has_that_value():
    job = reference_job(limits__max_sensitivity=1.4)
    plane, chart = nyquist(job, pidtune.simulate(job, GOOD_GAINS).entry())[0].axes
    (real, imaginary), (phase, gain) = plane.patches[0].get_xy().T, chart.patches[0].get_xy().T
    for loop in (real + 1j * imaginary, control.db2mag(gain) * np.exp(1j * np.radians(phase))):
        assert 1 / np.abs(1 + loop) == pytest.approx(1.4)
    width, height = np.ptp(plane.transData.transform(plane.patches[0].get_xy()), axis=0)
    assert width == pytest.approx(height, rel=0.001)


def test_each_loop_comes_as_near_to_minus_one_as_its_peak_says():
    job = reference_job(position__move="1 rad", scenario__speed=None, scenario__load_torque=0)
    entry = pidtune.simulate(job, replace(GOOD_GAINS, position_kp=60)).entry()
    peaks = {
        loop: 1 / np.abs(1 + points(curves(nyquist(job, entry, loop)[0].axes[0])[0])).min()
        for loop in ("command", "outer", "current")
    }
    assert peaks["command"] == pytest.approx(entry.metrics["max_sensitivity"], rel=0.01)
    assert peaks["outer"] == pytest.approx(entry.metrics["position_sensitivity"], rel=0.01)
    (current,) = pidtune.simulate(job, entry.gains).to_dict()["current_loop"]
    assert peaks["current"] == pytest.approx(current["max_sensitivity"], rel=0.02)


def test_measured_points_are_drawn():
    result = sample("measured")
    figure, _ = nyquist(result.job, result.entry())
    _, dots = curves(figure.axes[0])
    assert dots.get_markevery().sum() == len(result.job.measured.points)
    assert 1 / np.abs(1 + points(dots)).min() == pytest.approx(result.entry().metrics["measured_sensitivity"], rel=0.01)


@pytest.mark.parametrize(("scale", "limits"), [("linear", (-0.003, 0.0171)), ("log", (0.3, 4000)), ("log", (120, 480))])
def test_each_number_stands_at_its_value(words, scale, limits):
    figure = small_figure()
    style.start(figure, LIGHT)
    axes = figure.add_subplot(xscale=scale, xlim=limits, ylim=(999.99, 1000.02))
    style.dress(axes, LIGHT)
    figure.canvas.draw()
    across, up = ([each for each in words if each.anchor == anchor] for anchor in (0.5, 1))
    assert len(across) >= 3 and len(up) >= 3
    for each in words:
        place = np.array([each.x, each.y + rulers.CAPITAL_HEIGHT / 2]) * 96 / 72
        value = axes.transData.inverted().transform(place)[int(each in up)]
        assert float(each.text.replace("−", "-")) == pytest.approx(value, rel=1e-9, abs=1e-12)


def box_of(words):
    length = rulers.width(words.text)
    if words.reads_upward:
        return Bbox.from_bounds(words.x - rulers.CAPITAL_HEIGHT, words.y - length / 2, rulers.CAPITAL_HEIGHT, length)
    return Bbox.from_bounds(words.x - words.anchor * length, words.y, length, rulers.CAPITAL_HEIGHT)


LOOP_PLOTS = {"bode": BodePlot, "closed loop": ClosedLoopPlot, "nyquist": NyquistPlot}


@pytest.mark.parametrize("name", ["machine", "position"])
@pytest.mark.parametrize("kind", ["overlaid", "side by side", *LOOP_PLOTS])
def test_in_a_small_window_no_words_are_cut_or_run_together(words, name, kind):
    result, figure, view = sample(name), small_figure(), View(side_by_side=kind == "side by side")
    if kind in LOOP_PLOTS:
        draw_loop(figure, resolve(result.job), result.results, view, IN_THE_WINDOW, kind=LOOP_PLOTS[kind])
    else:
        plot_for(resolve(result.job), view)(
            figure, resolve(result.job), result.results, result.best, view, IN_THE_WINDOW
        )
    figure.canvas.draw()
    boxes, whole = list(map(box_of, words)), Bbox.from_bounds(0, 0, 740 * 0.75, 330 * 0.75)
    assert len(boxes) > 20 and all(whole.contains(*box.p0) and whole.contains(*box.p1) for box in boxes)
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
    assert all(axes.bbox.height > 60 for axes in figure.axes)
    assert kind != "overlaid" or (len(figure.axes) <= 4 and "recommended" not in "".join(legend_of(figure).labels))


def test_our_letters_are_matplotlibs():
    text, pictures = "Following error −0.25 µm", []
    for is_ours in (True, False):
        renderer = FigureCanvasAgg(Figure((2, 0.4), 400)).get_renderer()
        draw = rulers.draw_words if is_ours else rulers._draw_as_text
        draw(renderer, [rulers.Words(text, 72, 10)], "black")
        pictures.append(np.asarray(renderer.buffer_rgba())[..., 3] / 255)
    assert pictures[0].sum() == pytest.approx(pictures[1].sum(), rel=0.1)
    ours, theirs = (np.array([*np.min(np.nonzero(p), axis=1), *np.max(np.nonzero(p), axis=1)]) for p in pictures)
    assert ours == pytest.approx(theirs, abs=12)


def test_a_vector_file_keeps_its_words():
    job, figure = reference_job(), Figure()
    draw_loop(figure, resolve(job), [pidtune.simulate(job, GOOD_GAINS).entry()], View())
    assert b"<!-- Frequency (Hz) -->" in style.render(figure, "svg")
    assert style.render(figure, "pdf").startswith(b"%PDF")


@pytest.mark.parametrize("is_bode", [True, False])
def test_spare_axes_give_the_same_picture(is_bode):
    result, pictures = sample("imported"), []
    for spares in (0, 5):
        figure = LightFigure((7, 3), 96, spare_axes=spares)
        if is_bode:
            draw_loop(figure, resolve(result.job), result.results, View())
        else:
            plot_for(resolve(result.job), View())(
                figure, resolve(result.job), result.results, view=View(side_by_side=True)
            )
        pictures.append(style.picture_of(figure))
    assert np.array_equal(*pictures)


def test_the_picture_is_the_same_if_matplotlib_drops_its_private_hook(reference_result, monkeypatch):
    def picture():
        figure, job = small_figure(), reference_result.job
        plot_for(resolve(job), View())(
            figure, resolve(job), reference_result.results, reference_result.best, View(), LIGHT
        )
        figure.canvas.draw()
        return np.array(figure.canvas.buffer_rgba())

    with_the_hook = picture()
    monkeypatch.delattr(rulers._LightAxes, "_init_axis")
    assert with_the_hook.std() > 10 and (picture() == with_the_hook).all()
