"""The plots' tabs by themselves, without the rest of the window."""

import numpy as np
import pytest
from PySide6.QtCore import QObject

import pidtune
from gui.document import Document
from gui.pages.plots import NyquistPage, RangePage, ResponsePage
from gui.pages.studies import TradeOffPage
from gui.session import Session
from gui.worker import Workers
from pidtune.output.figures import style
from pidtune.output.figures.layout import legend_of
from pidtune.tuning.trade_off import SENSITIVITY_LIMITS
from tests.jobs import GOOD_GAINS, reference_job

SHORT = {"search__evaluations": 60, "search__algorithms": ["de"], "controller__terms": "pi"}


class Parts(QObject):
    def __init__(self, qtbot):
        super().__init__()
        self.qtbot, self.workers, self.document = qtbot, Workers(self), Document(self)
        self.session = Session(self, self.document, self.workers)

    def show(self, page):
        self.qtbot.addWidget(page)
        page.resize(740, 360)
        page.show()
        return page

    def wait_until(self, is_so):
        self.qtbot.waitUntil(lambda: bool(is_so()), timeout=120_000)


@pytest.fixture
def parts(qtbot):
    parts = Parts(qtbot)
    yield parts
    parts.workers.close()


def line_named(page, label):
    return next((line for axes in page.canvas.figure.axes for line in axes.lines if line.get_label() == label), None)


def test_nyquist_follows_hand_tuning_without_a_new_figure(parts):
    job, page = reference_job(), parts.show(NyquistPage(parts.session, parts.workers))
    parts.session.adopt(pidtune.simulate(job, GOOD_GAINS))
    parts.wait_until(lambda: parts.session.result)
    parts.session.try_gains(pidtune.Gains(0.1, 2))
    parts.wait_until(lambda: line_named(page, "By hand"))
    line, gains = line_named(page, "By hand"), pidtune.Gains(0.6, 13)
    peak = pidtune.simulate(job, gains).entry().metrics["max_sensitivity"]
    parts.session.try_gains(gains)
    parts.wait_until(lambda: abs(peak * np.hypot(1 + line.get_xdata(), line.get_ydata()).min() - 1) < 0.01)


def test_hand_tuned_gains_get_their_range_once_the_slider_rests(parts):
    job, page = reference_job(sensor__bits=12), parts.show(RangePage(parts.session, parts.workers))
    parts.session.adopt(pidtune.simulate(job, pidtune.Gains(0.15, 5)))
    parts.wait_until(lambda: parts.session.result)
    parts.session.try_gains(gains := pidtune.Gains(0.1, 2))
    parts.wait_until(lambda: line_named(page, "By hand") and parts.session.entry("hand").speed_range)
    in_full = pidtune.simulate(job, gains).entry()
    assert (parts.session.entry("hand").speed_range, parts.session.entry("hand").metrics) == (
        in_full.speed_range,
        in_full.metrics,
    )
    assert line_named(page, "Current loop") and "Long hold" in page.canvas.figure.axes[1].get_title()


def test_only_a_saved_figure_names_the_entries(parts, monkeypatch, tmp_path):
    page, saved = parts.show(ResponsePage(parts.session, parts.workers)), []
    parts.session.adopt(pidtune.simulate(reference_job(), GOOD_GAINS))
    parts.wait_until(lambda: line_named(page, "Given gains"))
    monkeypatch.setattr(style, "save_figure", lambda figure, _: saved.append(figure))
    page.canvas.save(tmp_path / "plot.png")
    assert legend_of(saved[0]).labels == ["Given gains", *legend_of(page.canvas.figure).labels]


def test_the_trade_off_runs_by_itself_says_when_it_is_stopped_and_comes_to_an_end(parts):
    """The tuned current loop differs from limit to limit, which must not pass for another job."""
    job = reference_job(drive__current_bandwidth="tune", **SHORT)
    parts.document.load(job.to_dict(defaults=False))
    page = parts.show(TradeOffPage(parts.document, parts.session, parts.workers))
    assert page.state.text() == "Tuning… 0 of 9 limits done."
    parts.workers.cancel()
    assert page.state.text() == "Stopped after 0 of 9 limits."
    page.resume.click()
    parts.wait_until(lambda: page.canvas.figure.axes and "Not tuned yet" in legend_of(page.canvas.figure).labels)
    parts.wait_until(lambda: not parts.workers.is_busy)
    assert tuple(point.limit for point in page.points) == SENSITIVITY_LIMITS and not page.resume.isVisible()
    points = page.points
    page.choose(1.49)
    assert page.points is points and parts.document.job.limits.max_sensitivity == 1.5


def test_a_limit_that_the_job_refuses_does_not_end_the_trade_off(parts):
    motor = {"motor__pole_pairs": 20, "motor__flux": "5 mWb", "motor__inductance": "0.5 mH"}
    job = reference_job(
        drive__current_bandwidth="tune", drive__decoupling=False, scenario__load_torque=0, **motor, **SHORT
    )
    with pytest.raises(pidtune.InputError, match="no bandwidth keeps within"):
        job.with_values({"limits.max_sensitivity": 1.2})
    parts.document.load(job.to_dict(defaults=False))
    page = parts.show(TradeOffPage(parts.document, parts.session, parts.workers))
    parts.wait_until(lambda: page.points)
    assert page.points[0].limit > 1.2
