"""MTPA and field weakening, against SciPy's optimum and a loop that python-control wires up and linearises."""

import math

import control
import numpy as np
import pytest
from scipy.optimize import brentq, minimize

import pidtune
from pidtune import Gains, InputError
from pidtune.constants import RPM
from pidtune.job import resolve
from pidtune.simulation.speed_sweep import torque_spots
from tests import oracles
from tests.jobs import EXAMPLES, catalogue_job, dotted, reference_job

R, LD, LQ, FLUX, POLE_PAIRS, INERTIA = 0.018, 370e-6, 1.2e-3, 0.066, 3, 0.03883
VOLTS = 0.95 * 420 / math.sqrt(3)
GAINS = Gains(10, 150, 0.02)


def traction(**changes):
    return pidtune.load_job(EXAMPLES / "traction.toml").with_values(dotted(changes))


@pytest.fixture(scope="module")
def tuned():
    return pidtune.tune(traction())


def torque_of(i_d, i_q):
    return 1.5 * POLE_PAIRS * (FLUX + (LD - LQ) * i_d) * i_q


def voltages(i_d, i_q, speed):
    return R * i_d - POLE_PAIRS * speed * LQ * i_q, R * i_q + POLE_PAIRS * speed * (LD * i_d + FLUX)


def most_torque(speed):
    limits = [
        {"type": "ineq", "fun": lambda i: 1 - math.hypot(*voltages(*400 * i, speed)) / VOLTS},
        {"type": "ineq", "fun": lambda i: 1 - math.hypot(*i)},
    ]
    return -100 * minimize(lambda i: -torque_of(*400 * i) / 100, [-0.5, 0.05], constraints=limits, tol=1e-10).fun


def on_the_curve(magnitude):
    i_d = (FLUX - math.sqrt(FLUX**2 + 8 * (LQ - LD) ** 2 * magnitude**2)) / (4 * (LQ - LD))
    return i_d, math.copysign(math.sqrt(magnitude**2 - i_d**2), magnitude)


def references(ceiling, magnitude, speed):
    """Return the current references as docs/machine.md defines them, away from the limits."""
    curve_d, i_q = on_the_curve(magnitude)
    i_d = min(curve_d, ceiling)
    low, middle, high = (math.hypot(*voltages(each, i_q, speed)) ** 2 for each in (-100, 0, 100))
    of_least_voltage = 50 * (low - high) / (low - 2 * middle + high)  # The vertex of that parabola.
    kept = max(i_d, min(curve_d, 0.95 * of_least_voltage))
    return i_d, torque_of(kept, i_q) / torque_of(i_d, 1)


def independent_loop(job, gains, speed, torque):
    ts, alpha = job.drive.sample_time, job.drive.current_bandwidth

    def excess(i_d):
        return math.hypot(*voltages(i_d, torque / torque_of(i_d, 1), speed)) - VOLTS

    magnitude = brentq(lambda each: torque_of(*on_the_curve(each)) - torque, -400, 400)
    ceiling = on_the_curve(magnitude)[0]
    if is_weakening := excess(ceiling) > 0:
        ceiling = brentq(excess, min(np.linspace(-400, ceiling, 2000), key=excess), ceiling)
        magnitude = brentq(lambda each: torque_of(*references(ceiling, each, speed)) - torque, -400, 400)
    i_d, i_q = references(ceiling, magnitude, speed)

    def rates(_t, x, u, _p):
        needed = voltages(*x)
        return (u[0] - needed[0]) / LD, (u[1] - needed[1]) / LQ, (torque_of(*x[:2]) - torque) / INERTIA

    def asked(_t, x, u, _p):
        return references(x[0] if is_weakening else math.inf, *u)

    def weaken(_t, x, u, _p):
        spare = VOLTS - math.hypot(*voltages(*asked(_t, x, u, _p), u[1]))
        return (x[0] + -math.expm1(-ts * alpha / 25) * spare / (R + POLE_PAIRS * u[1] * LD)) * is_weakening

    def decoupling(_t, _x, u, _p):
        return np.subtract(voltages(*u), R * u[:2])

    def linear(update, output, x, u, inputs, outputs, dt):
        system = control.nlsys(update, output, states=len(x) or None, inputs=len(u), outputs=len(outputs), dt=dt)
        found = system.linearize(x, u)
        found = found.sample(ts) if not dt else found
        return control.ss(found.A, found.B, found.C, found.D, ts, inputs=inputs, outputs=outputs)

    state = [i_d, i_q, speed]
    blocks = [
        linear(rates, None, state, voltages(*state), ["vd", "vq"], ["id", "iq", "w"], 0),
        linear(weaken, asked, [ceiling], [magnitude, speed], ["u", "w"], ["rd", "rq"], ts),
        linear(None, decoupling, [], state, ["id", "iq", "w"], ["fd", "fq"], ts),
    ]
    for axis, inductance in (("d", LD), ("q", LQ)):
        pi = oracles.current_kp(job.drive, R, inductance) + control.tf(alpha * R * ts, [1, -1], ts)
        blocks += [
            control.summing_junction([f"r{axis}", f"-i{axis}"], f"e{axis}", dt=ts),
            control.ss(pi, inputs=f"e{axis}", outputs=f"p{axis}"),
            control.summing_junction([f"p{axis}", f"f{axis}"], f"c{axis}", dt=ts),
            control.ss(control.tf(1, [1, 0], ts), inputs=f"c{axis}", outputs=f"v{axis}"),
        ]
    named = [control.ss(block, name=f"block{n}") for n, block in enumerate(blocks)]
    plant = control.interconnect(named, inputs="u", outputs="w")
    pid = sum(map(control.ss, oracles.pid_terms(job, gains)))
    return pid * control.ss(oracles.lowpass(ts, job.drive.speed_filter)) * plant


@pytest.mark.parametrize("command", ["current", "torque", "iq"])
@pytest.mark.parametrize(
    ("rpm", "torque", "expected"),
    [
        (1000, 60, (-72.9, 105.4, 43.4)),
        (1000, 250, (-201.6, 238.1, 93.4)),
        (6000, 60, (-86.3, 96.9, 230.4)),
        (6000, 100, (-187.3, 100.3, 230.4)),
        (12000, 40, (-139.5, 48.9, 230.4)),
    ],
)
def test_a_run_settles_on_the_least_current_that_the_voltage_allows(command, rpm, torque, expected):
    job = traction(drive__mtpa=command, scenario__speed=f"{rpm} rpm", scenario__load_torque=torque)
    run = pidtune.trace(job.with_values({"scenario.duration": 2, "scenario.load_time": 0.6}), Gains(8, 150, 0.02))
    found = run.current_d[-1], run.current_q[-1], math.hypot(run.voltage_d[-1], run.voltage_q[-1])
    assert found == pytest.approx(expected, abs=0.06) and run.speed[-1] == pytest.approx(rpm * RPM, rel=1e-5)
    assert np.hypot(run.current_d, run.current_q).max() < 1.05 * 400


def test_the_torques_slope_and_the_most_torque():
    for amps, slope in ((100, 1.98), (400, 5.74)):
        assert resolve(traction(drive__max_current=amps, scenario=None)).chain.reference.torque_slope == pytest.approx(
            slope, abs=0.006
        )
    plant = resolve(traction()).plant
    for rpm in (0, 2500, 4000, 6000, 12000):
        assert plant.most_torque(rpm * RPM) == pytest.approx(most_torque(rpm * RPM), rel=2e-3)


def test_the_recommended_gains_keep_their_limit_from_no_load_to_full_torque(tuned):
    entry, peaks = tuned.entry(), {}
    assert entry.verdict == "safe" and entry.speed_range == pytest.approx((600 * RPM, 12000 * RPM))
    for rpm in (1, 3300, 6000, 12000):
        for share in (-0.8, 0.0, 0.25, 0.55, 0.85, 0.99):  # At 3300 rpm, the weakening sets in just short of 0.55.
            loop = independent_loop(tuned.job, entry.gains, rpm * RPM, share * most_torque(rpm * RPM))
            assert oracles.is_stable(loop)
            peaks[rpm, share] = oracles.sensitivity_peak(loop)
    assert 1.45 < max(peaks.values()) <= 1.6
    at_the_ends = max(peak for (rpm, _), peak in peaks.items() if rpm in (1, 12000))
    assert entry.metrics["torque_sensitivity"] == pytest.approx(at_the_ends, abs=0.02)
    own = independent_loop(tuned.job, entry.gains, 12000 * RPM, 40)
    assert entry.metrics["max_sensitivity"] == pytest.approx(oracles.sensitivity_peak(own), rel=2e-3)


def test_the_margin_for_a_wrong_inertia_counts_every_torque(tuned):
    (remark,) = (remark for remark in tuned.advice if remark.code == "inertia-may-be-wrong")
    doubled_gain = 2 * independent_loop(tuned.job, tuned.entry().gains, 1.0, 0.999 * most_torque(0))
    assert remark.values["halved"] == pytest.approx(oracles.sensitivity_peak(doubled_gain), rel=0.02)


def test_it_reaches_its_speed_under_the_load_and_brakes_from_there(tuned):
    run = pidtune.trace(tuned.job, tuned.entry().gains)
    assert run.speed[-1] == pytest.approx(12000 * RPM, rel=1e-4)
    assert torque_of(run.current_d[-1], run.current_q[-1]) == pytest.approx(40, rel=1e-3)
    wound_up = pidtune.trace(tuned.job, Gains(15, 2500))  # It brakes hard, with the voltage at its limit.
    assert wound_up.speed.max() < 1.1 * 12000 * RPM and wound_up.current_q.min() < -40


def test_gains_for_the_magnets_alone_are_warned_of_and_then_refused():
    plain = catalogue_job("traction", search__algorithms=["de"])
    result = pidtune.tune(plain)
    (risk,) = (remark for remark in result.advice if remark.topic == "risk")
    assert (risk.code, risk.values["peak"]) == ("mtpa-would-raise-gain", None)
    assert risk.values["slope"] == pytest.approx(5.74, abs=0.01) and risk.text in pidtune.export(result, "c").warnings
    gains = result.entry().gains
    assert not oracles.is_stable(independent_loop(plain, gains, 1.0, 380))
    assert pidtune.simulate(plain.with_values({"drive.mtpa": "current"}), gains).entry().verdict == "unstable"
    told = pidtune.simulate(plain.with_values({"drive.mtpa": False}), gains)
    assert told.entry().verdict == "safe" and not any("MTPA" in remark.text for remark in told.advice)


def test_a_pi_that_cannot_hold_on_the_way_says_where_it_holds():
    result = pidtune.tune(traction(controller__terms="pi", search__algorithms=["de"]))
    low, high = result.entry().speed_range
    assert 3300 * RPM < low < high == pytest.approx(12000 * RPM)
    assert "field weakening makes the loop fragile" in pidtune.headline(result)[2]
    assert oracles.sensitivity_peak(independent_loop(result.job, result.entry().gains, 3300 * RPM, 157)) > 2


def test_a_round_rotor_weakens_up_to_its_limit_on_id():
    job = reference_job(drive__field_weakening=True, drive__max_weakening_current=4, motor__friction=0)
    motor, volts = job.motor, 0.95 * job.drive.max_voltage
    top = math.sqrt(volts**2 - (4 * motor.resistance) ** 2) / (motor.pole_pairs * (motor.flux - 4 * motor.ld))
    assert resolve(job).plant.top_speed == pytest.approx(top, rel=1e-3)
    with pytest.raises(InputError, match=r"since drive\.max_weakening_current is 4 A"):
        job.with_values({"scenario.speed": f"{1.02 * top} rad/s"})


def test_a_cap_on_the_power_holds_in_field_weakening():
    run = pidtune.trace(traction(drive__max_power="60 kW"), GAINS)
    power = 1.5 * (run.voltage_d * run.current_d + run.voltage_q * run.current_q)
    assert np.median(power[1000:4000]) == pytest.approx(60e3, rel=0.01)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"drive__field_weakening": None}, "set drive.field_weakening = true"),
        ({"drive__field_weakening": None, "scenario__speed": "9000 rpm"}, "set drive.field_weakening = true"),
        ({"drive__mtpa": True}, "choose from current, torque, iq, off"),
        ({"drive__loop": "voltage"}, 'this needs loop = "foc"'),
        ({"drive__field_weakening": False, "drive__weakening_voltage": 0.9}, "needs field_weakening = true"),
        ({"drive__weakening_bandwidth": "2 kHz"}, "477.5 Hz at most"),
        ({"scenario__speed": "70000 rpm"}, "modelled only up to"),
        ({"scenario__load_torque": 60}, "holds only 55"),
    ],
)
def test_what_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        traction(**changes)


def test_exports_say_what_they_do_not_set_and_what_a_firmware_lacks():
    job = traction(drive__mtpa="torque", scenario__speed="1000 rpm", drive__field_weakening=None)
    result = pidtune.simulate(job, Gains(20, 300))
    exported = pidtune.export(result, "c")
    limit = float(exported.text.split("#define PIDTUNE_LIMIT ")[1].split("f")[0])
    assert limit * torque_of(0, 1) == pytest.approx(most_torque(0), rel=1e-4)
    assert any("torque over the magnet's Kt" in warning for warning in exported.warnings)
    slower = pidtune.simulate(job.with_values({"drive.current_bandwidth": "150 Hz"}), Gains(2, 10))
    assert any("mtpa current, not torque" in warning for warning in pidtune.export(slower, "vesc").warnings)
    with pytest.raises(InputError, match="needs field weakening, which simplefoc does not have"):
        pidtune.export(pidtune.simulate(traction(), Gains(10, 150)), "simplefoc")


def test_a_drive_that_no_gains_can_steady_is_told_to_decouple():
    quick = {"drive__firmware": "vesc", "scenario__speed": "6000 rpm", "search__algorithms": ["de"]}
    job = traction(**quick, search__evaluations=200, scenario__duration=4)
    assert "Set drive.decoupling = true" in pidtune.headline(pidtune.tune(job))[0]
    cured = pidtune.tune(job.with_values({"drive.decoupling": True}))
    assert cured.entry(cured.nearest_miss).metrics["stable"]


def salient_job(resistance, ld, lq, mtpa, **changes):
    motor = {"resistance": resistance, "ld": ld, "lq": lq, "flux": 0.02, "pole_pairs": 4, "inertia": 1e-4}
    drive = {"dc_voltage": 100, "max_current": 25, "mtpa": mtpa, "field_weakening": True}
    return pidtune.Job.from_dict({"motor": motor, "drive": drive}).with_values(dotted(changes))


@pytest.mark.parametrize("mtpa", ["current", "torque", "iq", "off"])
@pytest.mark.parametrize("winding", [(0.2, 1e-3, 3e-3), (0.6, 4e-4, 6e-4), (0.05, 1.5e-3, 1e-3)])
def test_every_torque_whose_margins_are_taken_has_a_command_and_a_slope(winding, mtpa):
    plant = resolve(salient_job(*winding, mtpa)).plant
    for speed in plant.base_speed * np.array([1.02, 1.15, 1.4, 1.8]):
        design = resolve(salient_job(*winding, mtpa, scenario__speed=f"{speed} rad/s", scenario__load_torque=0))
        block = design.chain.reference
        for at, torque, *_ in (spot.point for spot in torque_spots(design.cases[0])):
            command = block.command_for(torque, at)
            assert block.torque_of(command - 1e-4, at) < torque < block.torque_of(command + 1e-4, at)
            assert block.torque_of(command, at) == pytest.approx(torque, abs=1e-6)


def test_a_resistive_motor_just_past_its_base_speed_is_tuned_in_speed_and_position():
    job = salient_job(0.2, 1e-3, 3e-3, "current", search__algorithms=["de"], search__evaluations=600)
    assert pidtune.tune(job.with_values({"scenario.speed": "2500 rpm", "scenario.load_torque": 2})).best
    assert pidtune.tune(job.with_values({"position.move": "20 rev"})).best


def test_the_most_torque_where_ld_is_the_larger():
    plant = resolve(salient_job(0.05, 1.5e-3, 1e-3, "torque")).plant
    i_d, i_q = np.meshgrid(np.linspace(-25, 25, 801), np.linspace(0, 25, 801))
    for electrical in (500, 1500, 2500, 4000):
        volts = np.hypot(0.05 * i_d - electrical * 1e-3 * i_q, 0.05 * i_q + electrical * (1.5e-3 * i_d + 0.02))
        is_allowed = (np.hypot(i_d, i_q) <= 25) & (volts <= 0.95 * 100 / math.sqrt(3))
        most = (6 * (0.02 + 5e-4 * i_d) * i_q)[is_allowed].max()
        assert plant.most_torque(electrical / 4) == pytest.approx(most, rel=0.01)
