"""The firmwares' inner loops, against their test vectors and a motor model in the stator frame."""

import numpy as np
import pytest

import pidtune
from pidtune import Gains
from pidtune.controllers.current_pi import CurrentPi
from pidtune.job import resolve
from tests import firmware_laws, oracles, stator_frame
from tests.exports import read_back
from tests.jobs import catalogue_job, dotted, reference_job
from tests.oracles import clip


def warnings_of(result):
    return " ".join(remark.text for remark in result.advice if remark.level == "warning")


@pytest.mark.parametrize(
    ("firmware", "changes", "volts"),
    [
        # SimpleFOC's Tf of 0.2 ms closes a third of the gap in a sample.
        ("simplefoc", {"drive__current_filter": 1e-4 / np.log(1.5)}, (0.22, 0.252667, 0.275444, 0.285963, 0.285642)),
        ("odrive", {}, (0.2, 0.23, 0.245, 0.2425, 0.23)),
        ("vesc", {"drive__sample_time": 8e-5}, (0.232, 0.2408, 0.2348, 0.2124, 0.1836)),
        ("moteus", {}, (0.435556, 0.452, 0.458667, 0.454889, 0.450667)),
        ("st-mcsdk", {}, np.array([531, 537, 510, 449, 374]) * 24 / np.sqrt(3) / 32768),
    ],
)
def test_the_current_pi_gives_each_firmwares_voltages(firmware, changes, volts):
    """The vectors are from the firmwares' own code, for a reference of 2 A at standstill."""
    motor = {"resistance": 0.2, "inductance": 1e-4, "flux": 0.05 / 10.5, "pole_pairs": 7, "inertia": 1e-4}
    drive = {"dc_voltage": 24, "max_current": 10, "firmware": firmware, "current_bandwidth": "1000 rad/s"}
    pi = resolve(pidtune.Job.from_dict({"motor": motor, "drive": drive}).with_values(dotted(changes))).chain[CurrentPi]
    states, found = [0.0] * len(pi.states), []
    for current in (0, 0.2, 0.5, 0.9, 1.3):
        states, (_, v_q) = pi.step(states, (2.0, 0.0, current, 0.0), {})
        found.append(v_q)
    assert found == pytest.approx(volts, abs=8e-4 if firmware == "st-mcsdk" else 1e-6)  # ST rounds to counts.


def simplefoc_run(job, gains, bus_factor=1.0):
    """Simulate the export in a model of SimpleFOC's loopFOC() and move()."""
    values = read_back("simplefoc", pidtune.export(pidtune.simulate(job, gains), "simplefoc").text)
    number = {name[6:]: float(text[:-1]) for name, text in values.items() if text.endswith("f")}
    every, ts, p = int(values["motor.motion_downsample"]) + 1, job.drive.sample_time, job.motor.pole_pairs
    mode, limit = values["motor.torque_controller"].split("::")[1], number["voltage_limit"]
    values.setdefault("motor.current_limit", values["motor.voltage_limit"])
    pid, estimator = firmware_laws.simplefoc(values, every * ts)
    last_angle = estimate = command = filtered = integral = last_error = 0.0

    def law(sample, current, speed, angle):
        nonlocal last_angle, estimate, command, filtered, integral, last_error
        if sample % every == 0:
            estimate, last_angle = estimator((angle - last_angle) / (every * ts)), angle
            command = pid(job.scenario.speed, estimate)
        if mode == "voltage":
            return 1j * command
        closing = ts / (ts + number["LPF_current_q.Tf"])
        v_d = -command * estimate * p * number["axis_inductance.q"]
        if mode == "estimated_current":
            filtered += closing * (command - filtered)
            back_emf = estimate * 30 / np.pi / number["KV_rating"] / np.sqrt(3)
            return complex(clip(v_d, limit), clip(filtered * number["phase_resistance"] + back_emf, limit))
        filtered += closing * (current - filtered)
        error = 1j * command - filtered
        integral, last_error = integral + number["PID_current_q.I"] * ts * (error + last_error) / 2, error
        v_d += number["PID_current_d.P"] * error.real
        v_q = number["PID_current_q.P"] * error.imag + filtered.real * estimate * p * number["axis_inductance.d"]
        return complex(v_d, v_q) + integral

    return stator_frame.run(job, law, bus_factor)


def simplefoc_job(key, rpm, load, duration, **changes):
    run = {"scenario__speed": f"{rpm} rpm", "scenario__load_torque": load, "scenario__duration": duration}
    return catalogue_job(key, drive__firmware="simplefoc", sensor__bits=22, **run, **changes)


@pytest.mark.parametrize(
    ("job", "gains"),
    [
        (simplefoc_job("paper", 1978, 1.4, 0.3, drive__loop="voltage"), (0.0782, 22.7, 5.65e-4)),
        (simplefoc_job("gmcc", 1200, 0.2, 0.2, drive__loop="voltage"), (0.135, 15.2, 1.38e-3)),
        (simplefoc_job("hurst", 2000, 0.03, 0.2, drive__loop="estimated_current"), (0.03, 0.5)),
        (simplefoc_job("hurst", 1400, 0.03, 0.2, drive__speed_sample_time=2e-3), (0.0392, 0.321)),
        (simplefoc_job("dji", 3500, 0.02, 0.15), (0.05, 1.5)),
    ],
    ids=["paper, voltage", "gmcc, voltage", "estimated current", "a slow speed loop", "a fast drone motor"],
)
def test_the_prediction_follows_simplefoc_on_a_motor_in_the_stators_frame(job, gains):
    speed, i_d, i_q = simplefoc_run(job, Gains(*gains))
    ours = pidtune.trace(job, Gains(*gains))
    assert np.sqrt(np.mean((ours.speed - speed) ** 2)) < 0.005 * job.scenario.speed
    assert np.hypot(ours.current_d, ours.current_q).max() == pytest.approx(np.hypot(i_d, i_q).max(), rel=0.03)


def test_a_bus_tolerance_changes_the_gain_where_the_firmware_does_not_measure_the_bus():
    job, gains = simplefoc_job("hurst", 1000, 0.03, 0.6, drive__loop="voltage"), Gains(0.03, 2)
    low = pidtune.simulate(job.with_values({"tolerance.dc_voltage": [0.7, 1]}), gains).entry()
    dip = 100 * (1 - simplefoc_run(job, gains, 0.7)[0, 3000:].min() / job.scenario.speed)
    assert low.metrics["dip"] == pytest.approx(dip, rel=0.01) and low.worst_case["dip"] == "dc_voltage ×0.7"
    odrive = catalogue_job("hurst", drive__firmware="odrive", tolerance__dc_voltage=[1, 1.3])
    assert pidtune.simulate(odrive, Gains(0.05, 1)).entry().worst_case["max_sensitivity"] == "nominal"


def test_the_papers_voltage_model_says_where_it_is_untrue():
    fast, slow = (reference_job(drive__loop="voltage", scenario__speed=speed) for speed in ("1000 rpm", "100 rpm"))
    assert "2.7 times iq. That ratio is ω·p·L/R" in warnings_of(pidtune.simulate(fast, Gains(0.1, 20)))
    assert "ω·p·L/R" not in warnings_of(pidtune.simulate(slow, Gains(0.1, 20)))


@pytest.mark.parametrize(
    ("key", "changes", "words"),
    [
        (
            "gmcc",
            {"drive__loop": "voltage", "scenario__speed": "1800 rpm", "scenario__load_torque": 0.776},
            "uncontrolled id",
        ),
        ("dji", {"scenario__speed": "6000 rpm"}, "unstable above .* no angle advance"),
        ("odrive", {"drive__sample_time": 2.5e-4, "scenario__speed": "2385 rpm"}, "unstable above .* no angle advance"),
        ("hurst", {"drive__firmware": "moteus", "scenario__speed": "2700 rpm"}, "caps the set speed at 25(29|30) rpm"),
        ("hurst", {"sensor__sensorless": True, "scenario__speed": "50 rpm"}, "observer works only above"),
        ("hurst", {"sensor__sensorless": True, "drive__firmware": "moteus"}, "needs a position sensor"),
        ("hurst", {"sensor__sensorless": True, "sensor__bits": 12}, "remove one"),
    ],
)
def test_what_the_firmware_cannot_do_is_refused_with_its_cause(key, changes, words):
    with pytest.raises(pidtune.InputError, match=words):
        catalogue_job(key, **{"drive__firmware": "simplefoc"} | changes)


def test_the_margins_take_both_axes_at_the_set_speed_and_at_rest():
    job = catalogue_job("siemens", drive__firmware="odrive", scenario__speed="4000 rpm")
    metrics = pidtune.simulate(job, Gains(1.44, 4.86)).entry().metrics
    assert [metrics["max_sensitivity"], metrics["sensitivity_at_rest"]] == pytest.approx([1.94, 1.17], abs=0.005)


@pytest.mark.parametrize("loop", ["foc", "voltage", "estimated-current"])
def test_the_linear_loop_turns_unstable_where_the_run_does(loop):
    """The loop has a downsampled estimate, a voltage that lags the rotor, and coupled axes."""
    job = simplefoc_job("hurst", 1200, 0, 2.0, drive__loop=loop, drive__speed_sample_time=1e-3, scenario__ramp="0.3 s")
    job = job.with_values({"sensor.bits": None})
    most = 0.1 * 10 ** (pidtune.simulate(job, Gains(0.1, 0.5)).entry().metrics["gain_margin_db"] / 20)
    calm, wild = (np.ptp(pidtune.trace(job, Gains(f * most, 5 * f * most)).speed[-1000:]) for f in (0.95, 1.05))
    assert calm < 0.01 and wild > 0.5


def test_a_counted_encoder_is_no_delay_of_a_counts_time():
    crawl = {"scenario__speed": "10 rpm", "scenario__load_torque": 0, "scenario__duration": 1}
    job, gains = reference_job(sensor__counts_per_rev=1024, drive__speed_filter=3e-3, **crawl), Gains(0.1, 3)
    result = pidtune.simulate(job, gains)
    drift = np.cumsum(oracles.simulate(job, gains)[0, -3000:] - job.scenario.speed) * 1e-4
    assert np.ptp(drift) < 0.2 * job.sensor.resolution and result.entry().metrics["max_sensitivity"] < 1.6
    assert result.entry().verdict == "uneven"
    assert "PIDTUNE_KP 0.1f" in pidtune.export(result, "c").text


def test_moteus_holds_to_its_power_cap_its_slew_and_its_ramp():
    job = catalogue_job("odrive", drive__firmware="moteus")
    assert (job.drive.voltage_use, job.drive.max_power, job.scenario.ramp) == (0.82, 900, 50 * 2 * np.pi)
    step = job.with_values({"drive.max_power": "0.25 kW", "scenario.ramp": False})
    runs = (pidtune.trace(each, Gains(1, 20)) for each in (step, step.with_values({"drive.max_power": False})))
    capped, free = ((1.5 * run.voltage_q * run.current_q).max() for run in runs)
    assert 210 < capped <= 250 and free > 400  # The current trails its capped reference as the back-EMF rises.
    bare = step.with_values({"drive.resistance_feedforward": False})
    runs = (pidtune.trace(each, Gains(1, 20)) for each in (bare, bare.with_values({"drive.current_slew": False})))
    slewed, unslewed = (np.diff(run.current_q).max() * 30000 for run in runs)
    assert slewed <= 10_000 < 30_000 < unslewed


def test_a_stock_ramp_is_the_default_where_the_run_has_room_for_it():
    job = catalogue_job("hurst", drive__firmware="vesc")
    assert job.scenario.ramp == pytest.approx(25000 / 5 * np.pi / 30)
    assert "<s_pid_ramp_erpms_s>25000<" in pidtune.export(pidtune.simulate(job, Gains(0.001, 0.002)), "vesc").text
    short = pidtune.simulate(reference_job(drive__firmware="moteus"), Gains(0.1, 3))
    assert short.job.scenario.ramp is None and any("A step was simulated" in remark.text for remark in short.advice)


def test_a_slow_board_gets_a_current_loop_to_suit():
    job = catalogue_job("odrive", drive__firmware="simplefoc", drive__sample_time="1 ms", scenario__speed="100 rpm")
    result = pidtune.tune(job.with_values({"search.algorithms": ["de-eda"]}))
    assert result.best and "loop rate" not in warnings_of(result)


def test_sts_estimator_follows_its_sensor():
    sensors = ({"sensor__bits": 12}, {"sensor__sensorless": True}, {"sensor__hall": True})
    encoder, observer, halls = (catalogue_job("hurst", drive__firmware="st-mcsdk", **each) for each in sensors)
    assert (encoder.drive.speed_filter, observer.drive.speed_filter, halls.sensor.edge_average) == (8e-3, 2e-3, 6)
    quick = Gains(0.05, 1.5)
    peaks = [pidtune.simulate(job, quick).entry().metrics["max_sensitivity"] for job in (encoder, observer)]
    assert peaks[0] > 3 and peaks[1] < 1.6
    assert "start-up is not simulated" in warnings_of(pidtune.simulate(observer, quick))
    for job, line in ((observer, "STO_FIFO_DEPTH_UNIT 64"), (halls, "HALL_AVERAGING_FIFO_DEPTH 6")):
        board = {"shunt": 0.01, "amplifier_gain": 10}
        assert line in pidtune.export(pidtune.simulate(job, Gains(0.01, 0.1)), "st-mcsdk", board=board).text


def test_todays_gains_run_with_todays_estimator():
    today = {"compare__s_pid_kp": 0.0005, "compare__s_pid_ki": 0.001, "search__evaluations": 16}
    job = catalogue_job("odrive", drive__firmware="vesc", scenario__duration=2, search__algorithms=["de"], **today)
    stock, tuned = (pidtune.tune(job.with_values({"drive.speed_filter": lag})) for lag in (None, "tune"))
    assert tuned.entry("compare").metrics["max_sensitivity"] == pytest.approx(
        stock.entry("compare").metrics["max_sensitivity"], rel=1e-4
    )
