"""A gear's backlash, against an independent model and closed forms."""

import math
from dataclasses import replace

import numpy as np
import pytest

import pidtune
from benchmarks.joints import RESONANCES, chatter, parallel_gains
from pidtune import Gains, InputError
from pidtune.job import resolve
from pidtune.loops.parallel_pid import with_parallel_gains
from pidtune.simulation.reversal import reversal
from plant_models.integration import advance
from tests import oracles
from tests.jobs import catalogue_job, dotted, reference_job
from tests.position_oracle import PositionOracle

PLAY = math.radians(5 / 60)
JOINT = {
    "motor": {"resistance_ll": 0.17, "inductance_ll": 57e-6, "kv": "100 rpm/V", "pole_pairs": 21, "inertia": 6.07e-5},
    "load": {"gear_ratio": 9, "inertia": 0.1},
    "drive": {"dc_voltage": 48, "max_current": 22, "sample_time": "20 kHz"},
    "position": {"move": "1 deg", "profile": "step", "structure": "parallel", "window": "0.2 deg"},
    "scenario": {"load_torque": 0},
    "search": {"ki": [0, 0], "algorithms": ["de"]},
}
STIFF_TEETH = {"load__backlash": "5 arcmin", "load__resonance": "1500 Hz", "load__damping_ratio": 0.1}
ON_MOTEUS = {"drive__firmware": "moteus", "drive__sample_time": None, "sensor__bits": 14, "load__inertia": 0.05}
ON_MOTEUS |= {"position": None, "position__move": "60 deg", "tolerance__load": [1, 4], "limits__max_final_error": False}
ON_MOTEUS |= {"scenario__load_torque": "4 Nm at the load", "scenario__load_time": 0}
ON_MOTEUS |= {"board__rotor_to_output_ratio": "1/9"}


def joint(**changes):
    return pidtune.Job.from_dict(JOINT).with_values(dotted(changes))


def pd(stiffness, damping):
    """Return the PD gains for a stiffness in Nm/rad and a damping in Nm·s/rad, at the load."""
    per_amp = 81 * joint().motor.parameters.torque_constant
    return with_parallel_gains(Gains(0), stiffness / per_amp, 0, damping / per_amp)


def codes(result):
    return {remark.code: remark for remark in result.advice}


@pytest.mark.parametrize("resonance", RESONANCES)
def test_stiff_gains_chatter_in_the_play_and_soft_ones_do_not(resonance):
    job = joint(load__backlash="5 arcmin", load__resonance=f"{resonance} Hz", load__damping_ratio=0.1)
    job = job.with_values({"scenario.duration": 4, "tolerance.stiffness": [1, 1]})
    for gains, (low, high) in ((pd(8547, 44.8), (70, 90)), (pd(616, 5.1), (0, 0.01))):
        current = pidtune.trace(job, gains).current_q
        ours = 100 * np.sqrt(np.mean(current[len(current) // 2 :] ** 2)) / 22
        assert low <= ours <= high and ours == pytest.approx(chatter(job, parallel_gains(gains), resonance), abs=3)


def test_chatter_and_lost_motion_are_told():
    job = joint(**STIFF_TEETH)
    wild, calm = (pidtune.simulate(job, gains) for gains in (pd(8547, 44.8), pd(550, 4.6)))
    assert wild.entry().verdict == "fragile" and wild.entry().metrics["chatter"] > 70 and "chatters" in codes(wild)
    assert calm.entry().metrics["chatter"] < 0.1 and "chatters" not in codes(calm)
    assert calm.entry().metrics["lost_motion"] == pytest.approx(PLAY)
    assert "lost motion of 0.0833°" in pidtune.headline(calm)[1]
    assumed = pidtune.simulate(joint(load__backlash="5 arcmin"), pd(550, 4.6))
    assert "600 Hz" in codes(assumed)["stiffness-assumed"].text and "stiffness-assumed" not in codes(calm)


def test_the_long_hold_finds_chatter_that_a_load_hides():
    job = joint(**STIFF_TEETH, scenario__load_torque="10 Nm at the load", scenario__load_time=0)
    gains = pd(5000, 30)
    run, entry = pidtune.trace(job, gains), pidtune.simulate(job, gains).entry()
    assert run.current_q[-500:].std() < 1e-3
    assert entry.metrics["chatter"] == pytest.approx(chatter(job, parallel_gains(gains), 1500), rel=0.15)


def test_a_weight_keeps_the_teeth_shut():
    job = joint(
        load__backlash="5 arcmin", load__gravity_torque=6, limits__max_final_error=False, position__move="30 deg"
    )
    job = job.with_values({"position.profile": "trapezoid", "position.acceleration": "10 rad/s^2"})
    result = pidtune.simulate(job, pd(550, 4.6))
    assert result.entry().metrics["lost_motion"] == 0 == result.entry().metrics["chatter"]
    assert "teeth stay in contact" in pidtune.headline(result)[1]


def test_teeth_bounce_as_a_damped_spring_that_cannot_pull():
    machine = replace(resolve(joint(load__backlash="5 arcmin")).machine, flux=1e-9)  # So that no back-EMF brakes it.
    zeta, (_, _, speed, _, load_speed, _) = 0.1, advance(machine, [0, 0, 0, 0, 1.0, 0], [0, 0, 0], 9e-3, holds_id=True)
    # Contact ends when the force reaches zero, before the spring is slack again.
    angle = math.pi - math.atan(2 * zeta * math.sqrt(1 - zeta**2) / (1 - 2 * zeta**2))
    assert speed - load_speed == pytest.approx(math.exp(-zeta * angle / math.sqrt(1 - zeta**2)), abs=0.01)


def test_the_bare_rotor_is_a_case_for_every_gear():
    job = joint()
    result, tight = pidtune.tune(job), pidtune.tune(joint(load__backlash=0))
    gains = parallel_gains(result.entry().gains)
    loop = PositionOracle(joint(load=None), Gains(0), parallel=gains).at_the_command
    assert 1.9 < oracles.sensitivity_peak(loop) <= 2.001
    assert result.entry().metrics["bare_rotor_sensitivity"] == pytest.approx(2, abs=0.02)
    assert max(chatter(job, gains, resonance) for resonance in RESONANCES) < 0.1
    assert "load.backlash = 0" in codes(result)["play-holds-back"].text
    assert chatter(job, parallel_gains(tight.entry().gains), 600) > 50
    assert tight.entry().metrics["bare_rotor_sensitivity"] is None
    assert pidtune.simulate(job, tight.entry().gains).entry().verdict == "fragile"


def test_a_pd_on_moteus_is_quiet_and_states_its_droop():
    result = pidtune.tune(joint(**ON_MOTEUS))
    gains, droop = parallel_gains(result.entry().gains), result.entry().metrics["droop"]
    assert max(chatter(result.job, gains, resonance) for resonance in RESONANCES) < 1
    assert droop == pytest.approx(4 / (81 * result.job.motor.parameters.torque_constant * gains[0]))
    assert f"droops permanently by {math.degrees(droop):.3g}° under 4 Nm" in pidtune.headline(result)[1]
    assert "cut the droop from" in codes(result)["play-holds-back"].text


def test_limits_that_only_a_tight_gear_can_meet_get_that_answer_and_its_risk():
    result = pidtune.tune(joint(**ON_MOTEUS, limits__max_deflection="0.3 deg"))
    assert result.entry().metrics["droop"] <= math.radians(0.3) and result.entry().feasible
    assert codes(result)["needs-tight-gear"].topic == "risk" and "limits.max_deflection" in pidtune.headline(result)[2]
    assert any("within the backlash" in warning for warning in pidtune.export(result, "moteus").warnings)


def test_gains_that_are_seen_to_chatter_are_no_way_out():
    job = joint(load__backlash="5 arcmin", scenario__load_torque="2 Nm at the load", limits__max_final_error=False)
    result = pidtune.tune(job.with_values({"limits.min_stiffness": "1500 Nm/rad"}))
    assert result.best is None and "needs-tight-gear" not in codes(result)
    assert result.entry(result.nearest_miss).metrics["bare_rotor_sensitivity"] <= 2


def test_a_window_finer_than_the_play_is_out_of_reach():
    job = joint(load__backlash="30 arcmin", position__move="20 deg")
    result = pidtune.simulate(job, pd(550, 4.6))
    assert "±0.2° is finer than the backlash" in codes(result)["window-within-play"].text
    assert "within ±0.45°" in pidtune.headline(result)[1]
    assert job.with_values({"position.window": None}).position.window == pytest.approx(math.radians(0.5))


def test_the_load_keeps_to_the_window_that_is_promised():
    job, gains = joint(load__backlash="10 arcmin"), pd(550, 4.6)
    run, arrival = pidtune.trace(job, gains), pidtune.simulate(job, gains).entry().metrics["settling_time"]
    errors = np.degrees(np.abs(run.position - run.position_setpoint)[run.time >= arrival]) / 9
    assert 0.1 < errors.max() <= 0.2


@pytest.mark.parametrize("changes", [{}, {"position": None, "search": None}])
def test_a_reversal_crosses_the_whole_play(changes):
    design = resolve(joint(load__backlash="5 arcmin", **changes))
    run = reversal(design, design.candidate(pd(550, 4.6) if design.move else Gains(0.6, 20)))
    assert np.ptp(run.motor - run.load) / 9 == pytest.approx(PLAY, rel=0.05)
    assert run.motor.max() == pytest.approx(run.target.max(), rel=0.3)


def test_play_along_a_line_and_what_is_refused():
    screw = reference_job(load__lead="10 mm", load__mass=40, load__backlash="0.05 mm")
    assert resolve(screw).machine.backlash == pytest.approx(2 * math.pi * 0.05 / 10)
    assert "bare_rotor_sensitivity" not in resolve(screw.with_values({"load.backlash": None})).limits
    for changes, words in (
        ({"load__backlash": 5}, "add a unit"),
        ({"load__backlash": "5 rad"}, "check its unit"),
        ({"load__backlash": "1 mm"}, "needs load.radius or load.lead"),
        ({"load__backlash": "5 arcmin", "load__inertia": None}, "mass beyond the gear"),
    ):
        with pytest.raises(InputError, match=words):
            joint(**changes)


def test_the_range_ends_where_the_bare_rotor_turns_fragile_unless_more_is_asked():
    values = {"drive__firmware": "odrive", "scenario__speed": "200 rpm", "search__algorithms": ["de"]}
    job = catalogue_job("odrive", load__gear_ratio=25, load__inertia=0.2, **values)
    bare = job.with_values({"load": None, "scenario.load_torque": 0})

    def peak_at(speed, gains):
        return oracles.sensitivity_peak(
            pidtune.open_loop(bare.with_values({"scenario.speed": f"{speed} rad/s"}), gains)
        )

    result = pidtune.tune(job)
    gains, top = result.entry().gains, result.entry().speed_range[1]
    assert peak_at(top, gains) <= 2.5 < peak_at(1.03 * top, gains)
    assert "fragile within the backlash" in pidtune.headline(result)[2]
    assert pidtune.simulate(job.with_values({"scenario.speed": f"{top} rad/s"}), gains).entry().verdict == "aggressive"
    wider = pidtune.tune(job.with_values({"limits.speed_range": ["200 rpm", f"{1.1 * top} rad/s"]})).entry()
    assert wider.speed_range[1] >= 1.1 * top and peak_at(1.1 * top, wider.gains) <= 2.001


def test_with_no_sensor_none_is_blamed_for_ripple():
    values = {"motor__cogging": "12: 0.1 Nm", "limits__max_current_ripple": "1 %", "scenario__speed": "300 rpm"}
    job = joint(position=None, search__ki=None, search__evaluations=400, load__backlash="15 arcmin", **values)
    result = pidtune.tune(job)
    assert result.entry(result.nearest_miss).metrics["current_ripple"] > 0.95
    assert not {"bottleneck", "load-may-resonate"} & set(codes(result))
