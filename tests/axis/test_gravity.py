"""A weight, an arm and the motor's rated current, against statics."""

import json
import math

import numpy as np
import pytest
from scipy.optimize import brentq

import pidtune
from pidtune import Gains, InputError
from pidtune.job import resolve
from tests.jobs import reference_job

KT = 1.5 * 4 * 0.09382
PID, PD = Gains(0.5, 20, position_kp=40), Gains(0.5, 0, position_kp=40)
SPRING = KT * 0.5 * 40 * 25  # The PD's stiffness, Nm/rad at the load.


def arm(**changes):
    load = {"load__gear_ratio": 5, "load__inertia": 0.01, "load__backlash": 0, "load__arm_torque": 4}
    run = {"scenario": None, "scenario__load_torque": 0, "position__move": "60 deg", "limits__max_final_error": False}
    return reference_job(**load | run | changes)


def codes(result):
    return {remark.code: remark for remark in result.advice}


@pytest.mark.parametrize("gains", [PID, PD])
@pytest.mark.parametrize("structure", ["cascade", "parallel"])
@pytest.mark.parametrize("changes", [{}, {"load__resonance": "200 Hz"}, {"position__gravity_feedforward": 0.5}])
def test_a_run_starts_from_holding(gains, structure, changes):
    crawl = {"position__acceleration": "1e-6 rad/s^2", "position__move": "2e-6 rad", "position__window": "1e-7 rad"}
    crawl["position__speed_limit"] = "10 rad/s"  # A cascade with no integral holds a torque through its speed command.
    job = arm(load__gravity_torque=1, load__arm_angle="30 deg", position__structure=structure, **crawl | changes)
    run = pidtune.trace(job, gains)
    assert run.current_q[:2000] == pytest.approx(3 / 5 / KT, rel=1e-4) and np.abs(run.speed[:2000]).max() < 1e-4
    droop = 0 if gains.ki else 3 * (1 - changes.get("position__gravity_feedforward", 0)) / SPRING
    assert run.position[0] / 5 == pytest.approx(-droop, abs=1e-9)


@pytest.mark.parametrize("rpm", [500, -500])
def test_a_weight_pulls_one_way_whichever_way_the_motor_turns(rpm):
    job = reference_job(load__lead="20 mm", load__gravity_torque="400 N", scenario__speed=f"{rpm} rpm")
    run = pidtune.trace(job.with_values({"scenario.load_torque": 0, "motor.friction": 0}), Gains(0.3, 20))
    assert run.current_q[[0, -1]] == pytest.approx(400 * 0.02 / (2 * math.pi) / KT, rel=1e-3)


def test_an_arms_torque_follows_its_angle_and_a_pd_droops_by_it():
    job = arm()
    run, result = pidtune.trace(job, PD), pidtune.simulate(job, PD)
    sag = brentq(lambda each: SPRING * each - 4 * math.sin(math.radians(60) - each), 0, 1)
    assert (run.position_setpoint[-1] - run.position[-1]) / 5 == pytest.approx(sag, rel=1e-4)
    assert result.entry().metrics["droop"] == pytest.approx(sag, rel=0.01)
    assert "droops permanently by 0.705° under its weight" in pidtune.headline(result)[1]
    assert pidtune.simulate(job, PID).entry().metrics["droop"] is None


def test_the_droop_is_the_worst_along_the_move_and_over_the_payload():
    job = arm(position__move="180 deg", tolerance__load=[0.5, 2])
    assert pidtune.simulate(job, PD).entry().metrics["droop"] == pytest.approx(8 / SPRING)
    fed = job.with_values({"position.gravity_feedforward": True})
    assert pidtune.simulate(fed, PD).entry().metrics["droop"] == pytest.approx(4 / SPRING)


def test_the_droop_can_be_limited():
    job = arm(search__ki=[0, 0], search__algorithms=["de"], limits__max_deflection="0.25 deg")
    assert pidtune.simulate(job, PD).entry().missed == ("droop",)
    result = pidtune.tune(job)
    run = pidtune.trace(job, result.entry().gains)
    assert math.degrees(run.position_setpoint[-1] - run.position[-1]) / 5 <= 0.25


def test_feed_forward_takes_the_droop_away_and_exports_say_so():
    job = arm(position__gravity_feedforward=True)
    run, result = pidtune.trace(job, PD), pidtune.simulate(job, PD)
    assert run.position[-1] == pytest.approx(run.position_setpoint[-1], rel=1e-6)
    assert result.entry().metrics["droop"] is None
    assert f"Add {4 / 5 / KT:.4g}·sin(angle) A to the command" in " ".join(pidtune.export(result, "c").warnings)
    assert json.loads(pidtune.export(result, "json").text)["arm_command"] == pytest.approx(4 / 5 / KT)
    assert "gravity_feedforward 0, not 1" in " ".join(pidtune.export(result, "odrive").warnings)


def test_an_arm_ripples_a_speed_once_in_each_of_its_turns():
    job, gains = arm(position=None, limits=None, scenario__speed="300 rpm"), Gains(0.1, 1)
    result, turning = pidtune.simulate(job, gains), 10 * math.pi / 5
    inertia = job.motor.inertia + 0.01 / 25
    swing = 4 / 5 / abs(inertia * 1j * turning + KT * (0.1 + 1 / (1j * turning)))
    assert result.entry().metrics["speed_ripple"] == pytest.approx(100 * swing / math.sqrt(2) / (10 * math.pi), rel=0.1)
    assert "The cause is the arm's weight" in codes(result)["speed-ripples"].text


def test_a_weight_that_cannot_be_held_is_refused():
    with pytest.raises(InputError, match=r"load.arm_torque: the motor must hold 6.4 Nm at the corner load ×8"):
        arm(tolerance__load=[1, 8], position__move="90 deg")
    with pytest.raises(InputError, match=r"holding the weight takes 1.23 A"):
        pidtune.export(pidtune.simulate(arm(), PID), "c", trial_current=1.5)
    with pytest.raises(InputError, match="there is no weight"):
        arm(load__arm_torque=None, position__gravity_feedforward=True)


def test_the_rms_current_stands_beside_the_rated_one():
    job, gains = reference_job(motor__rated_current="3 Arms"), Gains(0.3, 20)
    run, result = pidtune.trace(job, gains), pidtune.simulate(job, gains)
    rms = np.sqrt(np.mean(run.current_d**2 + run.current_q**2))
    assert result.entry().metrics["rms_current"] == pytest.approx(rms)
    assert f"{rms / (3 * math.sqrt(2)):.0%} of the rated 4.24 A" in pidtune.headline(result)[1]
    assert not any("overheat" in code for code in codes(result))
    assert pidtune.simulate(reference_job(), gains).entry().metrics["rms_current"] is None


def test_holding_or_ripple_past_the_rating_is_warned_of():
    held = codes(pidtune.simulate(arm(motor__rated_torque=1, tolerance__load=[1, 2], position__move="90 deg"), PID))[
        "holding-overheats"
    ]
    assert (held.values["current"], held.values["rated"]) == pytest.approx((1.6 / KT, 1 / KT))
    job = reference_job(sensor__counts_per_rev=200, scenario__load_torque=0, motor__rated_current=0.5)
    result = pidtune.simulate(job, Gains(0.3, 20))
    ripple = pidtune.trace(job, Gains(0.3, 20)).command[-500:].std()
    assert codes(result)["ripple-overheats"].values["current"] == pytest.approx(ripple, rel=0.5)
    assert any("overheat" in warning for warning in pidtune.export(result, "c").warnings)


@pytest.mark.parametrize("phases", [2, "2 phases", 6])
def test_only_three_phases_are_modelled(phases):
    with pytest.raises(InputError, match=r"(two|6)-phase motor.* is not modelled"):
        reference_job(motor__phases=phases)
    assert reference_job(motor__phases=3).motor.phases == 3


@pytest.mark.parametrize("sign", [1, -1])
def test_a_weight_that_helps_leaves_more_for_the_load_but_must_be_held_back(sign):
    values = {"scenario__speed": f"{sign * 500} rpm", "motor__friction": 0, "drive__max_current": 5 / KT}
    job = reference_job(load__gravity_torque=-sign * 3, scenario__load_torque=6, motor__rated_torque=2.5, **values)
    result = pidtune.simulate(job, Gains(0.3, 20))
    assert pidtune.trace(job, Gains(0.3, 20)).speed[-1] == pytest.approx(sign * 500 * math.pi / 30, rel=1e-3)
    assert codes(result)["holding-overheats"].values["current"] == pytest.approx(3 / KT)
    for changes, words in (
        ({"scenario.load_torque": 8.1}, "holds only 8 Nm"),
        ({"load.gravity_torque": -sign * 6}, "must hold 6 Nm"),
    ):
        with pytest.raises(InputError, match=words):
            job.with_values(changes)


def test_an_arm_weighs_only_what_it_does_on_its_move():
    job = arm(position__move="20 deg", load__arm_torque=40, motor__rated_torque=1)
    held = codes(pidtune.simulate(job, PID))["holding-overheats"]
    assert held.values["current"] == pytest.approx(8 * math.sin(math.radians(20)) / KT)
    for start, move in ((-200, 30), (60, 60), (100, 250), (0, 500)):
        machine = resolve(arm(load__arm_angle=f"{start} deg", position__move=f"{move} deg")).machine
        weights = 0.8 * np.sin(np.radians(np.linspace(start, start + move, 5001)))
        assert machine.weights == pytest.approx((weights.min(), weights.max()), abs=1e-5)


@pytest.mark.parametrize("changes", [{"sensor__bits": 14}, {"load__backlash": "15 arcmin"}])
def test_the_current_that_carries_a_turning_arm_is_no_noise(changes):
    job = arm(position=None, limits=None, scenario__speed="300 rpm", motor__rated_torque=0.5, **changes)
    result = pidtune.simulate(job, Gains(0.2, 8))
    assert result.entry().metrics["current_ripple"] < 3 and result.entry().verdict != "noisy"
    drag = job.motor.friction * 10 * math.pi
    assert codes(result)["holding-overheats"].values["current"] == pytest.approx(math.hypot(0.8 / 2**0.5, drag) / KT)


def test_the_droop_has_the_play_where_the_weight_changes_flank():
    job = arm(load__arm_angle="90 deg", position__move="180 deg", load__backlash="30 arcmin")
    run = pidtune.trace(job, PD)
    error = abs(run.position_setpoint[-1] - run.position[-1]) / 5
    assert error > math.radians(1.2) and pidtune.simulate(job, PD).entry().metrics["droop"] == pytest.approx(
        error, rel=0.01
    )


def test_holding_and_ripple_that_pass_the_rating_only_together_are_warned_of():
    job, gains = reference_job(sensor__counts_per_rev=200, scenario__load_torque=1, motor__friction=0), Gains(0.3, 20)

    def warnings_at(rated):
        found = codes(pidtune.simulate(job.with_values({"motor.rated_current": rated}), gains))
        return {code: remark.values for code, remark in found.items() if "overheat" in code}

    holding, ripple = 1 / KT, warnings_at(0.01)["ripple-overheats"]["current"]
    together = math.hypot(holding, ripple)
    assert max(holding, ripple) < 0.97 * together
    assert list(warnings_at(0.98 * together)) == ["both-overheat"] and not warnings_at(1.02 * together)
