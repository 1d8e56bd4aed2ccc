"""Position and current loops against the firmwares' own: their laws, exports, names and saved files.

The test vectors are outputs of the firmwares' own code, compiled for a PC: SimpleFOC 2.4.0, ODrive 0.5.6, VESC 7.01,
moteus 1.0.0 and ST's SDK. They are for the motor of `saved_files`, with the gains below.
"""

import csv
import io
import json
import math
import re
import runpy

import numpy as np
import pytest

import pidtune
from pidtune.controllers.current_pi import CurrentPi
from pidtune.firmware import FIRMWARES
from pidtune.job import resolve
from pidtune.search.space import as_held
from tests import firmware_laws as laws
from tests import saved_files as files
from tests.exports import ARM_MATH, compiled, read_back
from tests.jobs import dotted
from tests.saved_files import GIVEN, saved

TURN, KT, KV, COUNTS_PER_AMP = 2 * math.pi, 0.05, 165.3986, 992
CASCADE = pidtune.Gains(0.05, 1, position_kp=20)
# 0.5 Nm/rad, 2 Nm/(rad·s) and 0.01 Nm·s/rad. In amps that is 10, 40 and 0.2, whose zeros are at (10 ± √68)/0.4.
PARALLEL = pidtune.Gains(0.2, (10 - 68**0.5) / 2, position_kp=(10 + 68**0.5) / 0.4)
NOCASCADE = {"position__structure": "parallel"}
STEP = {"position__profile": "step", "position__move": "100 deg"}
TRAPEZOID = {"position__speed": "10 rev/s", "position__acceleration": "200 rev/s^2", "position__profile": "trapezoid"}
# This profile needs more than the current limit.
SATURATING = TRAPEZOID | {"position__speed": "20 rev/s", "position__acceleration": "3000 rev/s^2"}
GEARED = {"load__gear_ratio": 4, "load__inertia": 16e-5, "motor__inertia": 3e-5}


def example(firmware=None, **changes):
    tables = {
        "motor": {"kt": "0.05 Nm/Apk", "pole_pairs": 7, "resistance": 0.2, "inductance": 1e-4, "inertia": 4e-5},
        "drive": {"dc_voltage": 24, "max_current": 10, "current_bandwidth": "1000 rad/s"},
        "board": {"shunt": 0.01, "amplifier_gain": 5},
        "position": {"move": "1 rev"},
        "scenario": {"duration": 0.45, "load_time": 0.41, "load_torque": 0.1},
    }
    return pidtune.Job.from_dict(tables).with_values({"drive.firmware": firmware} | dotted(changes))


def gains_for(job):
    return PARALLEL if job.position.structure == "parallel" else CASCADE


def export_of(job, target=None, gains=None, **options):
    return pidtune.export(pidtune.simulate(job, gains or gains_for(job)), target or job.drive.firmware, **options)


def flat(target, text):
    values = read_back(target, text)
    if target == "odrive":
        return {
            f"{part}.{name}": value for part, tree in values["axis0"].items() for name, value in tree["config"].items()
        }
    if target == "simplefoc":
        return {name[6:]: text if "::" in text else float(text.rstrip("f")) for name, text in values.items()}
    return values


def through_blocks(job, names, output, **signals):
    """Feed these signals to the named blocks of the preset's chain, holding each value for one outer loop period."""
    chain = resolve(job).chain
    tuned = {name: float(values[0]) for name, values in chain.tuned(resolve(job).candidate(gains_for(job))).items()}
    blocks = [block for block in chain.blocks if block.name in names]
    states, outputs = {block.name: [0.0] * len(block.states) for block in blocks}, []
    assert len(blocks) == len(names)
    for row in zip(*np.broadcast_arrays(*signals.values()), strict=True):
        for sample in range(1 if names == ["current_pi"] else job.drive.samples_per_speed_sample):
            now = dict(zip(signals, row, strict=True))
            for block in blocks:
                states[block.name], given = block.step(states[block.name], [now.get(n, 0) for n in block.inputs], tuned)
                now |= zip(block.outputs, given, strict=True)
            outputs += [now[output]] * (sample == 0)
    return np.array(outputs)


def own_law(job, text):
    firmware, period = job.drive.firmware, job.drive.speed_sample_time
    values = read_back(firmware, text)
    if firmware == "odrive":
        return laws.odrive_position(values, period, job.position.speed_limit * job.load.ratio / TURN)
    if firmware == "vesc":
        return laws.vesc_position(values, period, job.board.current_scale or 1, job.board.angle_division or 1)
    if firmware == "moteus":
        return laws.moteus_position(values, period, KV, job.board.rotor_to_output_ratio)
    return (
        laws.st_position(values, COUNTS_PER_AMP) if firmware == "st-mcsdk" else laws.simplefoc_position(values, period)
    )


ANGLES, SPEEDS = TURN * np.array([0, 0.005, 0.012, 0.02, 0.03, 0.04]), TURN * np.array([0, 0.2, 0.5, 0.9, 1.3, 1.6])
AT_1_KHZ = {"drive__sample_time": 1e-3, "drive__current_bandwidth": "150 rad/s", "position__speed": "20 rad/s"}
SKETCH_ANGLES = np.array([0, 0.002, 0.006, 0.012, 0.020, 0.030])
SKETCH_SPEEDS = [0, 0.333333, 0.944444, 1.78704, 2.82253, 4.01878]
# For each firmware: the job's keys, the target, angles and speeds, the outputs, and the output units per amp.
POSITION_VECTORS = {
    "simplefoc": (
        AT_1_KHZ,
        (0.5, SKETCH_ANGLES, SKETCH_SPEEDS),
        ([0.505, 0.496147, 0.470872, 0.431197, 0.378797, 0.315064], 1),
    ),
    "odrive": (
        {"position__speed_limit": "2 rev/s"},
        (0.11 * TURN, ANGLES, SPEEDS),
        ([0.031416, 0.0283529, 0.0230829, 0.0143438, 0.0049543, -0.00288792], KT),
    ),
    "vesc": (
        {},
        (math.radians(30), np.radians([0, 0.1, 0.3, 0.6, 1.0, 1.5]), 0),
        ([5.25693, 5.22545, 5.07863, 4.87087, 4.61074, 4.30511], 1),
    ),
    "moteus": ({}, (0.11 * TURN, ANGLES, SPEEDS), ([0.345621, 0.317391, 0.276591, 0.226363, 0.169848, 0.119612], KT)),
    "st-mcsdk": (
        {},
        (0, -TURN / 65536 * np.array([300, 295, 280, 255, 220, 180]), 0),
        ([5992, 186, -17, -230, -452, -585], COUNTS_PER_AMP),
    ),
}


@pytest.mark.parametrize("firmware", POSITION_VECTORS)
def test_position_vectors(firmware):
    keys, (target, angles, speeds), (expected, per_amp) = POSITION_VECTORS[firmware]
    job = example(firmware, **STEP, **keys)
    names = ["position_pid"] if job.position.structure == "parallel" else ["position_p", "speed_pid"]
    ours = through_blocks(job, names, "command", target_angle=target, sensed_angle=angles, speed_estimate=speeds)
    # ST rounds each of its three terms down.
    assert per_amp * ours == pytest.approx(expected, **({"abs": 3} if firmware == "st-mcsdk" else {"rel": 2e-5}))
    law = own_law(job, export_of(job).text)
    theirs = [per_amp * law(target, *row) for row in zip(*np.broadcast_arrays(angles, speeds), strict=True)]
    assert theirs == pytest.approx(expected, rel=2e-5)


def test_simplefocs_filtered_speed():
    raw = np.diff(SKETCH_ANGLES, prepend=0) / 1e-3
    estimates = through_blocks(example("simplefoc", **AT_1_KHZ), ["estimator"], "speed_estimate", sensed_speed=raw)
    assert estimates == pytest.approx(SKETCH_SPEEDS, rel=2e-5)


CURRENTS = np.array([0, 0.2, 0.5, 0.9, 1.3, 1.6])
ST_VOLT = 32768 * math.sqrt(3) / 24  # In counts.
GIVEN_CURRENT_GAINS = {"drive__current_kp": 0.1, "drive__current_ki": 200}


@pytest.mark.parametrize("form", [{}, GIVEN_CURRENT_GAINS], ids=["bandwidth", "gains"])
@pytest.mark.parametrize(
    ("firmware", "keys", "volts"),
    [
        # Its Tf of 0.2 ms closes a third of the gap in a sample.
        (
            "simplefoc",
            {"drive__current_filter": 1e-4 / math.log(1.5)},
            [0.22, 0.252667, 0.275444, 0.285963, 0.285642, 0.279095],
        ),
        ("odrive", {}, [0.2, 0.23, 0.245, 0.2425, 0.23, 0.2175]),
        ("vesc", {"drive__sample_time": 80e-6}, [0.232, 0.2408, 0.2348, 0.2124, 0.1836, 0.16]),
        ("moteus", {}, [0.435556, 0.452, 0.458667, 0.454889, 0.450667, 0.456667]),
        ("st-mcsdk", {}, np.array([531, 537, 510, 449, 374, 315]) / ST_VOLT),
    ],
)
def test_current_vectors(firmware, keys, volts, form):
    currents, within = CURRENTS, {"rel": 2e-5}
    if firmware == "st-mcsdk":  # It rounds each of its two terms down.
        currents, within = 2 - np.array([1984, 1786, 1488, 1091, 694, 397]) / COUNTS_PER_AMP, {"abs": 2.1 / ST_VOLT}
    job = example(firmware, **keys, **form)
    assert through_blocks(job, ["current_pi"], "voltage_q", command=2, current_q=currents) == pytest.approx(
        volts, **within
    )


ST_CURRENT = {"PID_TORQUE_KP_DEFAULT": 1953, "TF_KPDIV": 8192, "PID_TORQUE_KI_DEFAULT": 976, "TF_KIDIV": 32768}
ST_POSITION = {
    f"PID_POSITION_{name}": value
    for term, gain, divisor in (("KP", 15582, 16384), ("KI", 125, 32768), ("KD", 19478, 1024))
    for name, value in ((f"{term}_GAIN", gain), (f"{term}DIV", divisor))
}
ST_STEP = 0.5 / 125  # The relative rounding error of ST's integer Ki.
SKETCH_CURRENT = {"PID_current_q.P": 0.1, "PID_current_q.I": 200}
# The firmware, the job's keys, and the example's position gains and current gains under their own names.
EXAMPLES = [
    ("simplefoc", {}, {"P_angle.P": 20, "PID_velocity.P": 0.05, "PID_velocity.I": 1}, SKETCH_CURRENT),
    ("simplefoc", NOCASCADE, {"P_angle.P": 10, "P_angle.I": 40, "P_angle.D": 0.2}, SKETCH_CURRENT),
    (
        "odrive",
        {},
        {"pos_gain": 20, "vel_gain": 0.015708, "vel_integrator_gain": 0.314159},
        {"current_control_bandwidth": 1000},
    ),
    (
        "vesc",
        {},
        {"p_pid_kp": 0.0174533, "p_pid_ki": 0.0698132, "p_pid_kd_proc": 0.000349066},
        {"foc_current_kp": 0.1, "foc_current_ki": 200},
    ),
    (
        "moteus",
        {},
        {
            f"servo.pid_position.{k}": v
            for k, v in {"kp": 3.14159, "ki": 12.5664, "kd": 0.0628319, "ilimit": 0.5}.items()
        },
        {"servo.pid_dq_hz": 159.155},
    ),
    ("st-mcsdk", {"drive__sample_time": "16 kHz"}, ST_POSITION, ST_CURRENT),
]


def is_same_loop(today, gains, rel=1e-5):
    assert (today.kp, today.ki, today.position_kp) == pytest.approx((gains.kp, gains.ki, gains.position_kp), rel=rel)
    return not today.position_ki and not today.kd


@pytest.mark.parametrize(("firmware", "keys", "position", "current"), EXAMPLES)
def test_the_examples_are_exported_compared_and_imported(firmware, keys, position, current, tmp_path):
    job = example(firmware, **keys)
    exported, rel = export_of(job), ST_STEP if firmware == "st-mcsdk" else 1e-5
    values = {
        re.sub(r"^(controller|motor)\.", "", name): value for name, value in flat(firmware, exported.text).items()
    }
    if firmware == "st-mcsdk":  # Our divisor is the largest that fits.
        for gain, divisor in (("PID_TORQUE_KP_DEFAULT", "TF_KPDIV"), ("PID_POSITION_KP_GAIN", "PID_POSITION_KPDIV")):
            theirs = (position | current)[divisor]
            values |= {gain: round(values[gain] * theirs / values[divisor]), divisor: theirs}
    assert {name: values[name] for name in position | current} == position | current

    tables = job.with_values({"drive.current_bandwidth": "100 Hz"}).to_dict(defaults=False)
    typed = pidtune.Job.from_dict(tables | {"compare": files.nested(position | current)})
    assert is_same_loop(typed.compare, gains_for(job), rel) and typed.drive.current_bandwidth == pytest.approx(
        200 * math.pi
    )
    assert (typed.compare.current_kp, typed.compare.current_ki) == pytest.approx((0.1, 200), rel=5e-4)
    assert pidtune.Job.from_dict(typed.to_dict()) == typed

    base = {name: table for name, table in tables.items() if name != "position"}
    back = pidtune.import_job(saved(tmp_path, {exported.file_name: exported.text}), base=base).job()
    assert back.position.structure == job.position.structure and is_same_loop(back.compare, gains_for(job), rel)
    assert resolve(back).chain[CurrentPi].parallel_gains(back.drive.sample_time)["q"] == pytest.approx(
        (0.1, 200), rel=5e-4
    )
    changes = [line.partition(": ")[2].split(" → ") for line in export_of(back).changes]
    assert len(changes) > 8 and not [(old, new) for old, new in changes if old != new]


@pytest.mark.parametrize(
    ("firmware", "keys"),
    [
        ("simplefoc", {"position__speed": "250 rad/s", "position__move": "3 rev", "drive__max_current": 4}),
        ("simplefoc", NOCASCADE),
        ("odrive", SATURATING | GEARED | {"position__move": "0.25 rev", "position__speed": "5 rev/s"}),
        ("vesc", STEP | {"board__current_scale": 0.5, "board__angle_division": 3, "position__move": "1 rev"}),
        ("moteus", SATURATING | GEARED | {"board__rotor_to_output_ratio": 0.25, "position__speed": "5 rev/s"}),
        ("st-mcsdk", SATURATING | {"drive__max_current": 2, "scenario__load_torque": 0.05, "position__move": "2 rev"}),
    ],
)
def test_the_export_under_the_firmwares_own_law_gives_the_simulated_move(firmware, keys):
    job = example(firmware, **keys)
    law, run, period = own_law(job, export_of(job).text), pidtune.trace(job, gains_for(job)), job.drive.sample_time
    angles, speeds = run.position, run.speed_estimate
    if firmware in ("odrive", "moteus"):
        bandwidth = 2 / job.drive.speed_filter
        tracker = laws.TrackingLoop(period, 2 * bandwidth, bandwidth**2)
        speeds, angles = np.array([(tracker(speed), tracker.tracked) for speed in run.speed]).T
    due = slice(None, None, job.drive.samples_per_speed_sample)
    columns = (run.position_setpoint, angles, speeds, run.setpoint, np.diff(run.setpoint, append=0) / period)
    commands = [law(*row) for row in np.array(columns).T[due].tolist()]
    assert np.abs(run.command).max() == job.drive.max_current
    # ST's error is in whole counts, and one of them kicks its derivative by 0.02 A.
    assert np.abs(run.command[due] - commands).max() < (0.03 if firmware == "st-mcsdk" else 2e-3)


def test_trajectories_are_in_each_firmwares_own_turns():
    keys = GEARED | {"position__speed": "2 rev/s", "position__acceleration": "50 rev/s^2", "position__move": "0.2 rev"}
    odrive = flat("odrive", export_of(example("odrive", **keys)).text)
    assert [odrive[f"trap_traj.{name}_limit"] for name in ("vel", "accel", "decel")] == [8, 200, 200]
    assert (odrive["controller.input_mode"], odrive["controller.inertia"]) == (5, pytest.approx(TURN * 4e-5, rel=1e-5))
    moteus = flat("moteus", export_of(example("moteus", board__rotor_to_output_ratio=0.25, **keys)).text)
    assert [moteus[f"servo.default_{name}_limit"] for name in ("velocity", "accel")] == [2, 50]
    assert (moteus["servo.inertia_feedforward"], moteus["servo.pid_position.kp"]) == pytest.approx(
        (64e-5, 16 * math.pi), rel=1e-5
    )
    assert "0.0625 times what was tuned" in "".join(export_of(example("moteus", **keys)).warnings)
    # Its nine parts cruise at a sixth of the distance in each, so 0.8 rev at 8 rev/s would take 0.15 s.
    # It is simulated with 0.171 s. ST rounds down to 9 ms, so half of that is added.
    assert resolve(example("st-mcsdk", **keys)).move.duration == pytest.approx(0.171)
    assert "Motor1 0.1755 s" in "".join(export_of(example("st-mcsdk", **keys)).warnings)
    trial = flat("odrive", export_of(example("odrive", **keys), trial_current="2 A").text)
    assert (trial["motor.current_lim"], trial["trap_traj.accel_limit"], trial["controller.pos_gain"]) == (2, 40, 20)


def test_a_step_that_would_trip_odrives_overspeed_is_warned_of():
    job = example("odrive", position__profile="step", position__speed="5 rev/s")
    gentle, lively = (export_of(job, gains=pidtune.Gains(0.05, ki, position_kp=20)) for ki in (0.3, 3))
    assert ["will trip on overspeed" in "".join(each.warnings) for each in (gentle, lively)] == [False, True]
    assert not {"controller.vel_limit", "controller.input_mode"} & flat("odrive", lively.text).keys()


def test_vesc_counts_electrical_degrees_without_an_encoder():
    halls = {"sensor__hall": True, "position__move": "45 deg", "position__profile": "step", "scenario__load_torque": 0}
    job, gentle = example("vesc", **halls, board__angle_division=2), pidtune.Gains(0.04, 0, position_kp=10)
    assert flat("vesc", export_of(job, gains=gentle).text)["p_pid_kp"] == pytest.approx(
        0.4 / 10 * TURN / 1260, rel=1e-5
    )
    with pytest.raises(pidtune.InputError, match="wraps at 180 of its degrees, and the simulated error reaches 315"):
        export_of(example("vesc", **halls), gains=gentle)


@pytest.mark.parametrize(
    ("firmware", "stored"),
    [("vesc", [0.01745, 0.06981, 0.00035]), ("st-mcsdk", [31165 / 32768, 125 / 32768, 19478 / 1024])],
)
def test_the_search_keeps_to_parallel_gains_that_can_be_stored(firmware, stored):
    job, swapped = example(firmware), pidtune.Gains(0.2, 0.2 * PARALLEL.position_kp, position_kp=PARALLEL.ki / 0.2)
    per_si = [math.pi / 1800] * 3 if firmware == "vesc" else COUNTS_PER_AMP * TURN / 65536 * np.array([1, 1e-3, 1e3])
    for gains in (PARALLEL, swapped):
        ((kp, ki, outer),) = as_held(resolve(job), resolve(job).candidate(gains))[["kp", "ki", "position_kp"]].tolist()
        assert np.multiply([outer * kp + ki, outer * ki, kp], per_si) == pytest.approx(stored, rel=1e-7)
        assert outer == pytest.approx(gains.position_kp, rel=0.01)


def test_gains_for_another_structure_are_converted_and_checked_as_it_runs():
    tuned = pidtune.simulate(example(scenario=None), pidtune.Gains(0.18, 5, position_kp=40))
    exported = pidtune.export(tuned, "moteus")
    values, warnings = flat("moteus", exported.text), "".join(exported.warnings)
    gains = [values[f"servo.pid_position.{term}"] / TURN for term in ("kp", "ki", "kd")]
    assert gains == pytest.approx([KT * (40 * 0.18 + 5), KT * 40 * 5, KT * 0.18], rel=1e-5)
    assert tuned.entry().feasible and "tuned for a cascade" in warnings
    assert re.search(r"As moteus will run these gains.*small.step", warnings)
    odrive = flat("odrive", export_of(example("vesc"), "odrive").text)
    outer, kp, ki = (odrive[f"controller.{name}"] for name in ("pos_gain", "vel_gain", "vel_integrator_gain"))
    assert (
        np.array([outer * kp + ki, outer * ki, kp]) / TURN == pytest.approx([0.5, 2, 0.01], rel=1e-5)
        and outer < ki / kp
    )


@pytest.mark.parametrize(
    ("keys", "gains", "target", "words"),
    [
        ({}, pidtune.Gains(0.05, 1, 1e-5, position_kp=20), "vesc", "no term on acceleration"),
        (NOCASCADE, pidtune.Gains(0.1, 2, position_kp=20, position_ki=50), "odrive", "zeros are complex"),
        ({}, pidtune.Gains(1.2, 20, position_kp=100), "st-mcsdk", 'unstable.*firmware = "st-mcsdk"'),
        ({"controller__notch": "900 Hz, 300 Hz, 20 dB"}, CASCADE, "moteus", "no notch"),
        (
            NOCASCADE | {"drive__firmware": "simplefoc", "drive__firmware_version": "2.3"},
            PARALLEL,
            "simplefoc",
            "new in 2.4",
        ),
    ],
)
def test_what_a_target_cannot_run_is_refused(keys, gains, target, words):
    with pytest.raises(pidtune.InputError, match=words):
        export_of(example(**keys), target, gains)


def test_given_current_gains_reach_each_target_or_are_warned_of():
    job = example(drive__current_kp=0.15, drive__current_ki=90, drive__sample_time=125e-6)
    result = pidtune.simulate(job, CASCADE)
    for target, names, version in (
        ("simplefoc", ("PID_current_d.P", "PID_current_d.I"), None),
        ("vesc", ("foc_current_kp", "foc_current_ki"), None),
        ("moteus", ("servo.pid_dq.kp", "servo.pid_dq.ki"), "0.1-20260121"),
    ):
        values = flat(target, pidtune.export(result, target, firmware_version=version).text)
        assert [values[name] for name in names] == [0.15, 90]
    for target in ("odrive", "moteus"):
        assert "current_ki 300, not 90, since the drive takes only a bandwidth" in "".join(
            pidtune.export(result, target).warnings
        )
    assert "#define PIDTUNE_CURRENT_KI_Q 90.0f" in pidtune.export(result, "c").text


MOVE_MAIN = """int main(void) {
    pidtune_state state; float target, angle, speed;
    pidtune_start(&state, 3.0f);
    while (scanf("%f %f %f", &target, &angle, &speed) == 3)
        printf("%.9g\\n", (double)pidtune_step(&state, target, angle, speed));
    return 0;
}"""
FILTERS = {"controller__notch": "900 Hz, 300 Hz, 20 dB", "controller__lowpass": "1.5 kHz"}


@pytest.mark.parametrize(
    ("firmware", "keys"),
    [
        (None, SATURATING | FILTERS | {"position__jerk_time": 1e-3, "drive__speed_sample_time": 3e-4}),
        (None, SATURATING | {"controller__form": "velocity", "position__move": "0.1 rev", "position__jerk_time": 1e-3}),
        ("odrive", SATURATING),
        ("moteus", SATURATING),
        ("vesc", STEP),
        ("st-mcsdk", SATURATING | {"drive__max_current": 2, "scenario__load_torque": 0.05, "position__move": "2 rev"}),
    ],
)
def test_the_c_header_follows_the_simulation_through_a_saturating_move(firmware, keys, tmp_path, monkeypatch):
    # The header's profile has no drift.
    monkeypatch.setitem(vars(FIRMWARES["st-mcsdk"].law), "profile_drift", lambda *_: 0.0)
    job = example(firmware, **keys)
    gains = gains_for(job) if firmware else pidtune.Gains(0.05, 1, 1e-5, setpoint_weight=0.8, position_kp=20)
    run, step = pidtune.trace(job, gains), compiled(tmp_path, export_of(job, "c", gains).text, MOVE_MAIN)
    # An estimator's angle is the sum of the speeds that it was given.
    angles = job.drive.sample_time * run.speed.cumsum() if job.position.feedback == "estimator" else run.position
    assert np.abs(run.command).max() == job.drive.max_current
    for sign in (1, -1):
        commands = step(np.full_like(angles, 3 + sign * job.position.move), 3 + sign * angles, sign * run.speed)
        assert np.abs(commands - sign * run.command).max() < 0.002 * job.drive.max_current


def test_the_cmsis_wrapper_closes_the_position_loop(tmp_path):
    job = example("cmsis", **SATURATING, drive__max_current=4)
    (tmp_path / "arm_math.h").write_text(ARM_MATH)
    main = """int main(void) {
        arm_pid_instance_f32 pid; float target, target_speed, angle, estimate;
        pidtune_cmsis_init(&pid);
        while (scanf("%f %f %f %f", &target, &target_speed, &angle, &estimate) == 4) {
            const float setpoint = pidtune_cmsis_position(target, target_speed, angle);
            printf("%.9g\\n", (double)pidtune_cmsis_step(&pid, setpoint, estimate));
        }
        return 0;
    }"""
    run, step = pidtune.trace(job, CASCADE), compiled(tmp_path, export_of(job).text, main)
    commands = step(run.position_setpoint, run.setpoint, run.position, run.speed_estimate)
    assert run.command.max() == 4 and np.abs(commands - run.command).max() < 0.002 * 4


@pytest.mark.parametrize(
    ("firmware", "keys"), [(None, FILTERS | {"controller__setpoint_weight": 0.5}), ("moteus", {}), ("vesc", {})]
)
def test_the_scripts_and_tables(firmware, keys, tmp_path, capsys):
    job = example(firmware, **keys, **TRAPEZOID)
    result = pidtune.simulate(job, gains_for(job))
    (tmp_path / "gains.py").write_text(pidtune.export(result, "python-control").text, encoding="utf-8")
    runpy.run_path(str(tmp_path / "gains.py"), run_name="__main__")
    peak = float(capsys.readouterr().out.partition(":")[2])
    assert peak == pytest.approx(result.entry().metrics["max_sensitivity"], abs=2e-3)

    script = pidtune.export(result, "matlab").text
    matlab = {name: float(value) for name, value in re.findall(r"^(\w+) = ([^(*;]*);$", script, re.MULTILINE)}
    (row,) = csv.DictReader(io.StringIO(pidtune.export(result, "csv").text))
    record = json.loads(pidtune.export(result, "json").text)
    terms = {"position_kp": 10, "position_ki": 40, "position_kd": 0.2} if firmware else {"position_kp": 20, "kp": 0.05}
    common = {"profile_speed": 10 * TURN, "profile_acceleration": 200 * TURN, "current_ki_q": 200}
    common["acceleration_feedforward"] = 0 if firmware == "vesc" else 4e-5 / KT
    for values in (row, record):
        assert {name: float(values[name]) for name in terms | common} == pytest.approx(terms | common)
        assert ("kp" in values) == (values["structure"] == "cascade")
    own = {None: {"Kp": 0.05, "position_kp": 20}, "moteus": {"Kd": 0, "Kd_on_speed": 0.2}, "vesc": {"Kd": 0.2, "c": 0}}
    assert {name: matlab[name] for name in own[firmware] | common} == pytest.approx(own[firmware] | common)


def test_other_ways_to_give_todays_gains():
    in_si = example(
        "vesc", compare__units="si", compare__position_kp=10, compare__position_ki=40, compare__position_kd=0.2
    )
    over = {
        "compare__position_kp": "15582/16384",
        "compare__position_ki": "125/32768",
        "compare__position_kd": "19478/1024",
    }
    both = {"compare__p_pid_kp": 0.0174533, "compare__p_pid_ki": 0.0698132, "compare__p_pid_kd": 0.000149066}
    assert is_same_loop(in_si.compare, PARALLEL)
    assert is_same_loop(example("st-mcsdk", compare__units="st-mcsdk", **over).compare, PARALLEL, ST_STEP)
    assert is_same_loop(example("vesc", **both, compare__p_pid_kd_proc=0.0002).compare, PARALLEL)
    idle = example("moteus", compare__units="moteus", compare__kp=3.14159, compare__ki=9, compare__kd=0.0628319).compare
    assert is_same_loop(idle, pidtune.Gains(0.2, 0, position_kp=50))
    own = {f"drive__{name}": value for name, value in ST_CURRENT.items()}
    drive = example("st-mcsdk", drive__current_bandwidth=None, drive__dc_voltage="6S", **own).drive
    assert (drive.current_kp, drive.current_ki) == pytest.approx((0.1 * 22.2 / 24, 200 * 22.2 / 24), rel=5e-4)


@pytest.mark.parametrize(
    ("firmware", "keys", "words"),
    [
        ("st-mcsdk", {"compare__PID_POSITION_KP_GAIN": 64}, "needs its divisor: give PID_POSITION_KPDIV"),
        ("st-mcsdk", {"compare__units": "st-mcsdk", "compare__position_kp": 64}, "over its divisor"),
        ("vesc", {"compare__s_pid_kp": 0.004}, "compare.position_kp: missing"),
        ("odrive", {"compare__pos_gain": 20}, "compare.kp: missing"),
        (None, {"compare__p_pid_kp": 0.025}, 'structure = "parallel"'),
        ("vesc", {"compare__foc_current_kp": 0.1}, "current_ki: missing"),
    ],
)
def test_todays_gains_that_could_be_misread_are_refused(firmware, keys, words):
    with pytest.raises(pidtune.InputError, match=words):
        example(firmware, **keys)


def imported(folder, texts, base=None, **values):
    return pidtune.import_job(saved(folder, texts), base=base, values=GIVEN | dotted(values))


def odrive_backup(**changes):
    controller = {"control_mode": 3, "input_mode": 5, "pos_gain": 20.0, "inertia": 0.0} | changes
    limits = {"vel_limit": 8.0, "accel_limit": 100.0, "decel_limit": 150.0}
    settings = {f"controller__config__{name}": value for name, value in controller.items()}
    return files.odrive_0_6(**settings, **{f"trap_traj__config__{name}": value for name, value in limits.items()})


def moteus_dump(**changes):
    gains = {"kp": 12.56637, "ki": 50.26548, "kd": 0.2513274, "ilimit": 0.3}  # Its output turns half as far.
    settings = {f"servo__pid_position__{name}": value for name, value in gains.items()}
    limits = {"servo__default_velocity_limit": 4, "servo__default_accel_limit": 50}
    return files.moteus(
        **(settings | limits | {"servopos__position_min": -0.1, "servopos__position_max": 0.1} | changes)
    )


VESC_POSITION = {"p_pid_kp": 0.0174533, "p_pid_ki": 0.0698132, "p_pid_kd_proc": 0.000349066, "p_pid_kd_filter": 0.25}
ST_PROJECT = files.ST_HEADERS | {
    "drive_parameters.h": files.ST_HEADERS["drive_parameters.h"].replace("SPEED_LOOP_F", "POSITION_LOOP_F")
    + "".join(f"#define {name} {value}\n" for name, value in (ST_POSITION | {"NOMINAL_CURRENT": 4960}).items())
}
ANGLE_SKETCH = files.SKETCH.replace("::velocity;", "::angle; motor.velocity_limit = 12.56637;")
NOCASCADE_SKETCH = files.SKETCH.replace("::velocity;", "::angle_nocascade; motor.P_angle = {10, 40, 0.2, 0, 10};")


@pytest.mark.parametrize(
    ("texts", "gains", "in_turns"),
    [
        ({"a.json": odrive_backup()}, CASCADE, {"move": 1, "speed": 8, "acceleration": 100, "speed_limit": 50}),
        ({"a.json": odrive_backup(input_mode=1, vel_limit=2.0)}, CASCADE, {"speed": 2, "acceleration": 0}),
        ({"a.cfg": moteus_dump()}, PARALLEL, {"move": 0.5, "speed": 4, "acceleration": 50}),
        (ST_PROJECT, PARALLEL, {"move": 1}),
        ({"a.ino": ANGLE_SKETCH}, CASCADE, {"speed_limit": 2, "acceleration": 0}),
        ({"a.ino": NOCASCADE_SKETCH}, PARALLEL, {"speed_limit": 0}),
    ],
    ids=["odrive", "odrive-step", "moteus", "st", "simplefoc", "nocascade"],
)
def test_a_drive_in_position_mode_gives_a_position_job(texts, gains, in_turns, tmp_path):
    found = imported(tmp_path, texts)
    job = found.job()
    assert is_same_loop(job.compare, gains, ST_STEP if texts is ST_PROJECT else 1e-5)
    assert job.drive.max_current == (5 if texts is ST_PROJECT else 10)
    assert {name: (getattr(job.position, name) or 0) / TURN for name in in_turns} == pytest.approx(in_turns)
    assert found.doubts[0].startswith("position.move") and "position.move" in dict(job.saved.unconfirmed)
    assert not imported(tmp_path, texts, position__move="90 deg").job().saved.unconfirmed
    for base in (None, job):
        assert imported(tmp_path, texts, base, position__move=None).job().position.move is None


@pytest.mark.parametrize(
    ("text", "gains"),
    [
        (files.vesc(**VESC_POSITION, l_current_max=20, l_current_max_scale=0.5), PARALLEL),
        (moteus_dump(servopos__position_min="nan", servo__default_velocity_limit="nan"), PARALLEL),
        (odrive_backup(control_mode=2), CASCADE),
        (files.SKETCH, CASCADE),
    ],
    ids=["vesc", "moteus", "odrive", "simplefoc"],
)
def test_any_other_gives_one_only_with_a_move(text, gains, tmp_path):
    found = imported(tmp_path, {"saved": text})
    assert found.job().position.move is None and ("does not save its mode" in found.text) == (gains is PARALLEL)
    job = imported(tmp_path, {"saved": text}, found.job(), position__move="45 deg").job()
    assert is_same_loop(job.compare, gains) and job.drive.max_current == 10


def test_an_assumed_move_does_not_outlive_a_change_of_mode(tmp_path):
    earlier, later = imported(tmp_path, {"a.json": odrive_backup()}).job(), {"a.json": odrive_backup(control_mode=2)}
    assert imported(tmp_path, later, earlier).job().position == imported(tmp_path, later).job().position
    stepping = {"a.json": odrive_backup(input_mode=1)}
    assert imported(tmp_path, stepping, earlier).job().position == imported(tmp_path, stepping).job().position
    geared = imported(tmp_path, {"a.json": odrive_backup()}, load__gear_ratio=4).job().position
    assert (geared.move, geared.speed) == pytest.approx((TURN / 4, 2 * TURN))
    with pytest.raises(pidtune.InputError, match="Import again"):  # The limits were read as the load's.
        earlier.with_values({"load.gear_ratio": 5})


@pytest.mark.parametrize("text", [files.vesc(foc_current_ki=90), files.odrive_0_6()], ids=["gains", "bandwidth"])
def test_the_drives_current_loop_is_kept_or_else_compared(text, tmp_path):
    todays = (0.1, 90 if "foc" in text else 200)
    kept = imported(tmp_path, {"saved": text}).job()
    assert resolve(kept).chain[CurrentPi].parallel_gains(kept.drive.sample_time)["q"] == pytest.approx(todays)
    job = imported(tmp_path, {"saved": text}, drive__current_bandwidth="300 Hz").job()
    assert (job.compare.current_kp, job.compare.current_ki) == pytest.approx(todays)
    assert job.drive.current_bandwidth == pytest.approx(600 * math.pi)


@pytest.mark.parametrize(
    ("text", "changes", "left_alone"),
    [
        (
            odrive_backup(vel_limit=9.0, enable_gain_scheduling=True),
            {"position.speed_limit": "20 rev/s"},
            ["controller.config.vel_limit is 9", "controller.config.enable_gain_scheduling is on"],
        ),
        (
            moteus_dump(servo__max_position_slip=0.001, servo__pid_position__iratelimit=0.1),
            {},
            ["servo.max_position_slip is 0.001", "servopos.position_min and", "servo.pid_position.iratelimit is 0.1"],
        ),
        (files.vesc(**VESC_POSITION, p_pid_gain_dec_angle=300), {}, ["p_pid_gain_dec_angle is 300"]),
    ],
    ids=["odrive", "moteus", "vesc"],
)
def test_protections_that_would_defeat_the_gains_are_named_and_left_alone(text, changes, left_alone, tmp_path):
    exported = export_of(imported(tmp_path, {"saved": text}, position__move="0.5 rev").job().with_values(changes))
    for words in left_alone:
        assert any(warning.startswith(words) for warning in exported.warnings)
        assert not any(line.startswith(words.split()[0]) for line in exported.changes)
    assert not any("moves faster" in warning for warning in exported.warnings)
