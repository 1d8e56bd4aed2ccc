"""ISE, ITAE and ITSE: the kernel's sums, their scales, and the gains that they lead to."""

import numpy as np
import pytest
from scipy.integrate import quad

import pidtune
from pidtune import Gains
from pidtune.design.error_measures import ERROR_MEASURES, Pulse
from pidtune.job import resolve
from pidtune.simulation.problem import problem_of
from pidtune.simulation.readout import Run
from tests import oracles
from tests.jobs import reference_job

SUMS = {
    "iae": lambda time, error: abs(error),
    "ise": lambda time, error: error**2,
    "itae": lambda time, error: time * abs(error),
    "itse": lambda time, error: time * error**2,
}
OTHERS = ["ise", "itae", "itse"]
GAINS = Gains(0.3, 30, 1e-4)


def direct_sums(measure, job, time, error):
    """Return the error sums before and after the load step. Time restarts at each event."""
    period, scenario = time[1], job.scenario
    events = [round(at / period) for at in (scenario.load_time, scenario.load_release_time) if at]
    parts = [period * SUMS[measure](time[: len(part)], part).sum() for part in np.split(error, events)]
    return parts[0], sum(parts[1:])


@pytest.mark.parametrize("measure", SUMS)
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"scenario__ramp": "30000 rpm/s"},
        {"scenario__speed": "-600 rpm", "scenario__load_release_time": 0.15},
        {"sensor__counts_per_rev": 4096, "sensor__eccentricity": 0},
        {"position__move": "2 rev", "scenario": None},
    ],
    ids=["step", "ramp", "release", "encoder", "move"],
)
def test_the_kernel_agrees_with_a_direct_sum_over_the_trace(measure, changes):
    job = reference_job(cost__error_measure=measure, **changes)
    gains = Gains(0.3, 30, position_kp=40) if job.position.move else GAINS
    trace, design = pidtune.trace(job, gains), resolve(job)
    error = trace.position_setpoint - trace.position if job.position.move else trace.setpoint - trace.speed
    setup = problem_of(design).cases[0].whole
    run = Run(setup, setup.chain.tuned(design.candidate(gains)))
    size = setup.timeline.set_point ** (2 if "s" in measure else 1)
    step, load = direct_sums(measure, job, trace.time, error)
    assert size * run.measured_step_error[0] == pytest.approx(step, rel=1e-9)
    assert size * run.measured_error[0] == pytest.approx(step + load, rel=1e-9)


@pytest.mark.parametrize("measure", SUMS)
def test_the_error_term_is_two_fixed_multiples_of_an_independent_runs_sums(measure):
    job = reference_job(cost__error_measure=measure)
    tried = [GAINS, Gains(0.37, 47, 3.5e-4), Gains(0.2, 33), Gains(0.25, 25, 2e-4), Gains(0.35, 40, 1e-4)]
    speeds = [oracles.simulate(job, gains)[0] for gains in tried]
    sums = [direct_sums(measure, job, 1e-4 * np.arange(2000), job.scenario.speed - speed) for speed in speeds]
    terms = [pidtune.simulate(job, gains).entry().cost_terms["error"] for gains in tried]
    multiples = np.linalg.lstsq(np.array(sums), terms, rcond=None)[0]
    assert (multiples > 0).all() and np.array(sums) @ multiples == pytest.approx(terms, rel=3e-3)


@pytest.mark.parametrize("measure", SUMS)
def test_the_closed_forms_agree_with_quadrature(measure):
    ours, weighed = ERROR_MEASURES[measure], SUMS[measure]
    triangle = quad(lambda time: weighed(time, 3 * (1 - (time - 0.5) / 2)), 0.5, 2.5)[0]
    assert ours.scale((Pulse(3, 2, start=0.5),)) == pytest.approx(triangle / ours.power)  # Half, if it is squared.
    for rate, end in ((4.0, 0.3), (1e-9, 2.0), (50.0, np.inf)):
        decay = quad(lambda time, rate=rate: weighed(time - 0.001, 3 * np.exp(-rate * time)), 0, end)[0]
        assert ours.of_a_decay(np.array([3.0]), np.array([rate]), end, lead=0.001) == pytest.approx(decay)


@pytest.mark.parametrize("measure", OTHERS)
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"scenario__speed": 0},
        {"scenario__ramp": "20000 rpm/s"},
        {"scenario__load_torque": 0},
        {"scenario__load_torque": 7, "scenario__load_release_time": 0.11},
        {"controller__terms": "pd"},
        {"position__move": "2 rev", "scenario": None},
    ],
    ids=["step", "at rest", "ramp", "no load", "stall", "pd", "move"],
)
def test_the_weights_keep_their_meaning_and_the_gains_are_sound(measure, changes):
    plain = reference_job(search__algorithms=["de-eda"], **changes)
    usual, job = pidtune.tune(plain).entry(), plain.with_values({"cost.error_measure": measure})
    same_gains, best = pidtune.simulate(job, usual.gains).entry(), pidtune.tune(job).entry()
    assert 0.5 < same_gains.cost_terms["error"] / usual.cost_terms["error"] < 2
    assert all(same_gains.cost_terms[name] == usual.cost_terms[name] for name in ("effort", "rise_time", "overshoot"))
    assert best.verdict == "safe" and best.cost < 1.005 * same_gains.cost
    assert pidtune.simulate(plain, best.gains).entry().cost < 1.25 * usual.cost


@pytest.mark.parametrize("measure", OTHERS)
def test_a_tiny_ki_cannot_win_by_what_the_step_wound_up(measure):
    job = reference_job(cost__error_measure=measure, controller__anti_windup="clamp", limits__max_final_error=False)
    # With Ki = 0.75, the step winds the integrator up to about this load, which it then carries with no further error.
    job = job.with_values({"scenario.load_torque": 0.15, "scenario.load_time": 0.03, "scenario.duration": 0.06})
    terms = [pidtune.simulate(job, Gains(0.37, ki, 3.5e-4)).entry().cost_terms["error"] for ki in (0.75, 47)]
    assert terms[0] > terms[1]


@pytest.mark.parametrize("measure", SUMS)
@pytest.mark.parametrize(
    "changes", [{"scenario__load_torque": 0}, {"position__move": "2 rev", "scenario": None}], ids=["no load", "move"]
)
def test_a_recovery_that_outlasts_the_run_is_counted_in_full(measure, changes):
    """Half the Ki doubles the slow mode's time constant, which a timed measure counts twice over."""
    job = reference_job(cost__error_measure=measure, **changes)
    outer = {"position_kp": 40} if job.position.move else {}
    slow, slower = (pidtune.simulate(job, Gains(0.37, ki, **outer)).entry().cost_terms["error"] for ki in (1, 0.5))
    assert slower / slow == pytest.approx(4 if "t" in measure else 2, rel=0.1)


def test_a_measure_needs_the_relative_cost_and_implies_it():
    with pytest.raises(pidtune.InputError, match=r'cost.error_measure = "itae": this needs kind = "relative"'):
        reference_job(cost__kind="paper", cost__error_measure="itae")
    assert reference_job(cost__error_measure="ITAE", cost__effort=0.2).cost.kind == "relative"


def test_costs_in_another_measure_say_so():
    jobs = [reference_job(cost__error_measure=name, search__evaluations=100) for name in ("iae", "itse")]
    batch = pidtune.tune_many(jobs, workers=1)
    assert [record["error_measure"] for record in batch.to_records()] == ["iae", "itse"]
    assert "error_measure" not in pidtune.tune_many(jobs[:1], workers=1).to_records()[0]
    assert "relative cost on ITSE" in batch.rows[1].result()._repr_html_()
