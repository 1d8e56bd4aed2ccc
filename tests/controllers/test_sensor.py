"""Hall timing, against the edges of the rotor's own angle."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import pidtune
from tests.jobs import FLAWLESS, reference_job

STEP = 2 * np.pi / 24  # Between edges, rad.


@pytest.fixture(scope="module")
def reversing():
    """Return a run in which the load reverses the rotor, and the time and angle of each edge that the rotor passes."""
    job = reference_job(
        sensor__hall=True, **FLAWLESS, drive__speed_filter=0, scenario__speed="300 rpm", scenario__load_torque=0.4
    )
    run = pidtune.trace(job.with_values({"scenario.duration": 0.3}), pidtune.Gains(0.012))
    angle = CubicSpline(run.time, run.speed).antiderivative()
    edges = sorted((t, at) for at in STEP * (np.arange(-40, 40) + 0.5) for t in angle.solve(at, extrapolate=False))
    return run, *np.array(edges).T


def test_the_speed_is_the_angle_between_the_last_two_edges_over_their_interval(reversing):
    run, times, angles = reversing
    expected = np.diff(angles) / np.diff(times)
    assert run.speed_estimate[np.searchsorted(run.time, times[1:])] == pytest.approx(expected, rel=1e-3, abs=1e-9)
    assert expected.max() > 20 and expected.min() < -10
    assert (expected == 0).sum() == 1  # Turning back, it passes the same edge twice.


def test_the_speed_decays_while_an_edge_is_overdue(reversing):
    run, times, angles = reversing
    turn = np.flatnonzero(np.diff(angles) == 0)[0]
    since_edge, held = run.time - times[turn], STEP / (times[turn] - times[turn - 1])
    waiting = (since_edge > 0) & (run.time < times[turn + 1])
    expected = np.minimum(held, STEP / since_edge[waiting])
    assert expected[-1] < 0.7 * held and run.speed_estimate[waiting] == pytest.approx(expected, rel=1e-3)
