"""The kernel from a held point, and on any set point."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import fsolve

import pidtune
from pidtune.controllers.profile import Profile
from pidtune.design.parts import Path
from pidtune.job import resolve
from pidtune.simulation.runs import kernel_setup, without_ripple
from pidtune.simulation.trace import signals_of
from plant_models import find_motor
from plant_models.linear import AT_REST, OperatingPoint, with_id_free
from tests.jobs import EXAMPLES, catalogue_job, reference_job

DRIVES = {
    "fused": lambda: reference_job(motor__coulomb_friction=0.1),
    "velocity form": lambda: reference_job(controller__form="velocity", controller__setpoint_weight=0.5),
    "weighted, slow and late": lambda: reference_job(
        controller__setpoint_weight=0.3, drive__speed_sample_time="0.5 ms", drive__delay=2
    ),
    "filtered": lambda: reference_job(controller__lowpass="900 Hz"),
    "elastic": lambda: pidtune.load_job(EXAMPLES / "belt-axis.toml"),
    "fan": lambda: reference_job(load__fan_torque=1, load__fan_speed="2000 rpm"),
    "halls": lambda: catalogue_job("hub", drive__firmware="vesc", sensor__hall=True),
    "pll": lambda: catalogue_job("odrive", drive__firmware="odrive"),
    "slewed": lambda: catalogue_job("mj5208", drive__firmware="moteus"),
    "voltage": lambda: catalogue_job("gimbal", drive__firmware="simplefoc", drive__loop="voltage"),
    "estimated": lambda: catalogue_job("gimbal", drive__firmware="simplefoc", drive__loop="estimated-current"),
}


def tuned(job):
    result = pidtune.tune(job.with_values({"search.algorithms": ["de"], "search.evaluations": 300}))
    return resolve(job), result.entry(result.nearest_miss).gains


def signals(design, gains, start=AT_REST, corner=None, **changes):
    stimulus = replace(design.stimuli[0], **changes)
    return signals_of(kernel_setup(corner or design.cases[0].corner, stimulus, start), design.candidate(gains))


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("name", DRIVES)
def test_a_drive_that_starts_at_its_set_point_under_its_load_stays_there(name, direction):
    design, gains = tuned(DRIVES[name]())
    speed, machine, smooth = design.set_speeds[0], design.machine, without_ripple(design.corners[0])
    load = 0.3 * design.plant.torque_at(speed)
    start = OperatingPoint(direction * speed, direction * (load + machine.drag(speed)), 1.0)
    path = Path(np.full(2000, start.speed))
    loaded = {"load_torque": direction * load, "load_time": 0.0, "duration": 2000 * design.drive.sample_time}
    run = signals(design, gains, start, smooth, path=path, **loaded)
    # Quantisation adds steps, and an estimated current is only nearly decoupled. Otherwise only rounding differs.
    within = 2e-3 if design.drive.counts_per_rev or name == "estimated" else 1e-6
    assert run["speed"] == pytest.approx(start.speed, rel=within)
    reluctance = (machine.ld - machine.lq) * run["current_d"]
    torque = 1.5 * machine.pole_pairs * (machine.flux + reluctance) * run["current_q"]
    assert torque.mean() == pytest.approx(start.torque, rel=10 * within)


@pytest.mark.parametrize("name", ["fused", "velocity form", "elastic"])
@pytest.mark.parametrize("factor", [1.1, 0.5])
def test_a_step_from_a_held_speed_is_that_of_a_drive_that_got_there_from_rest(name, factor):
    design, gains = tuned(DRIVES[name]())
    speed, period, unloaded = design.set_speeds[0], design.drive.sample_time, {"load_torque": 0.0, "ramp": None}
    path = Path(np.concatenate([np.full(40_000, speed), np.full(500, factor * speed)]))
    from_rest = signals(design, gains, path=path, duration=40_500 * period, **unloaded)
    start = OperatingPoint(speed, design.machine.drag(speed))
    step = {"speed": factor * speed, "usual_speed": factor * speed, "duration": 500 * period}
    held = signals(design, gains, start, **step, **unloaded)
    assert held["speed"] == pytest.approx(from_rest["speed"][-500:], abs=1e-4 * speed)
    assert np.ptp(held["speed"]) > 0.05 * speed


def test_a_ramp_leaves_from_the_held_speed_in_the_mirror_image_too():
    design, gains = resolve(reference_job()), pidtune.Gains(0.37, 47)
    run = signals(design, gains, OperatingPoint(-80.0), speed=-50.0, usual_speed=50.0, ramp=1000.0)
    assert run["setpoint"][[0, 99, 299, 400]] == pytest.approx([79.9, 70, 50, 50])


@pytest.mark.parametrize("example", ["screw-axis.toml", "robot-joint.toml"])
def test_a_profile_given_as_a_path_is_the_same_move(example):
    design, gains = tuned(pidtune.load_job(EXAMPLES / example))
    own, profile = signals(design, gains), design.chain[Profile]
    states, outputs = [0.0] * 4, []
    for _ in own["speed"]:
        states, output = profile.step(states, [design.move.distance], {})
        outputs.append(output)
    given = signals(design, gains, path=Path(*np.array(outputs).T))
    assert given["angle"] == pytest.approx(own["angle"], abs=1e-4 * design.move.distance)


@pytest.mark.parametrize("structure", ["cascade", "parallel"])
def test_a_position_loop_that_starts_under_its_load_holds_still(structure):
    design, gains = tuned(reference_job(position__move="1 rev", position__structure=structure))
    still = {"path": Path(*np.zeros((3, 500))), "duration": 500 * design.drive.sample_time}
    run = signals(design, gains, OperatingPoint(torque=2.0), load_torque=2.0, load_time=0.0, **still)
    assert np.abs(run["angle"]).max() < 1e-9
    assert run["current_q"] == pytest.approx(2.0 / design.machine.torque_constant)


def test_the_starting_angle_sets_the_phase_of_the_cogging():
    design = resolve(reference_job(motor__cogging=[[12, "0.2 Nm"]]))
    free = {"speed": 0.0, "load_torque": 0.0}
    run = signals(design, pidtune.Gains(1e-12), OperatingPoint(angle=math.pi / 24), **free)
    assert run["speed"][2] / (2 * design.drive.sample_time) == pytest.approx(-0.2 / design.machine.inertia, rel=0.01)


@pytest.mark.parametrize("lag", [0.0, 0.1])
def test_the_loaded_steady_state_with_a_free_id_solves_the_motors_equations(lag):
    m, point = find_motor("traction").parameters, OperatingPoint(3.0, 5.0)
    turning = m.pole_pairs * point.speed

    def residuals(unknown):
        i_d, i_q, volts = unknown
        return (
            volts * math.sin(lag) - m.resistance * i_d + turning * m.lq * i_q,
            volts * math.cos(lag) - m.resistance * i_q - turning * (m.ld * i_d + m.flux),
            1.5 * m.pole_pairs * (m.flux + (m.ld - m.lq) * i_d) * i_q - point.torque,
        )

    assert with_id_free(m, point, lag, is_decoupled=False)[:2] == pytest.approx(fsolve(residuals, (0, 10, 1))[:2])
    with pytest.raises(ValueError, match="pull-out"):
        with_id_free(m, OperatingPoint(100.0, 200.0), 0.0, is_decoupled=False)
