"""The ranges in which gains hold, against python-control's peaks and against runs at other speeds and on other
moves.
"""

import csv
import math

import pytest

import pidtune
from pidtune import Gains
from pidtune.constants import RPM
from pidtune.job import resolve
from pidtune.output.figures import style
from pidtune.output.figures.ranges import draw_ranges
from pidtune.output.headline import range_and_risk
from pidtune.output.report import report_page
from pidtune.search.entries import UNSAFE
from tests import oracles
from tests.jobs import FLAWLESS, GOOD_GAINS, call_cli, catalogue_job, reference_job

# With no angle advance, the speed loop turns fragile at speed, before the current loop does.
UNADVANCED = catalogue_job(
    "mn4004",
    motor__rated_speed="6000 rpm",
    drive__sample_time="12 kHz",
    drive__current_bandwidth="1000 rad/s",
    drive__angle_advance=False,
    drive__decoupling=False,
    drive__back_emf_feedforward=False,
    scenario__speed="1000 rpm",
    scenario__load_torque=1e-6,
)
STICKY = catalogue_job(
    "be8108",
    motor__coulomb_friction=0.0175,
    motor__breakaway_friction=0.0308,
    scenario__speed="60 rpm",
    scenario__load_torque=0.005,
    scenario__duration=4,
)
SOFT = Gains(0.04, 0.2)


def told(result, code):
    return next(each for each in result.advice if each.code == code)


def peak_at(job, gains, speed):
    loop = oracles.open_loop(job, gains, speed=speed)
    return oracles.sensitivity_peak(loop) if oracles.is_stable(loop) else math.inf


def test_the_reference_gains_hold_from_a_twentieth_to_the_top_speed(reference_result):
    low, high = reference_result.entry().speed_range
    assert low == pytest.approx(50 * RPM) and high == pytest.approx(311 / math.sqrt(3) / (4 * 0.09382), rel=2e-3)
    assert "The gains hold from 50 to 4565 rpm" in pidtune.headline(reference_result)[1]
    assert all(each.level == "note" for each in reference_result.advice)


def test_a_rated_speed_ends_the_range():
    result = pidtune.simulate(reference_job(motor__rated_speed="3000 rpm"), GOOD_GAINS)
    assert (
        result.entry().speed_range[1] == pytest.approx(3000 * RPM)
        and "not rated for higher speeds" in told(result, "range").text
    )


def test_the_range_ends_where_python_control_finds_a_peak_of_two():
    job = UNADVANCED.with_values({"drive.current_bandwidth": "300 Hz"})
    result = pidtune.simulate(job, gains := Gains(0.085, 12))
    high, risk = result.entry().speed_range[1], told(result, "fragile-when-fast")
    assert peak_at(job, gains, high) <= 2 < peak_at(job, gains, 1.04 * high)
    assert (risk.level, risk.topic, risk.values["end"]["cause"]) == ("warning", "risk", "coupling")
    assert "short of the rated speed of 6000 rpm" in risk.text


def test_a_fragile_current_loop_ends_the_range_too():
    result = pidtune.simulate(UNADVANCED, gains := Gains(0.01, 0.2))
    high = result.entry().speed_range[1]

    def at(speed):
        return pidtune.simulate(UNADVANCED.with_values({"scenario.speed": f"{speed} rad/s"}), gains)

    peaks = [at(speed).to_dict()["current_loop"][0]["max_sensitivity"] for speed in (high, 1.04 * high)]
    assert peaks[0] <= 2 < peaks[1] and "the current loop is fragile" in told(result, "range").text
    assert at(1.04 * high).entry().verdict == "fragile" and at(1.04 * high).entry().speed_range is None


def test_a_default_speed_keeps_the_current_loop_sound():
    job = catalogue_job("be8108", drive__firmware="simplefoc", drive__sample_time="5 kHz")
    assert pidtune.simulate(job, Gains(0.1, 1)).to_dict()["current_loop"][0]["max_sensitivity"] < 2


def test_breakaway_friction_ends_the_range_below():
    result = pidtune.simulate(STICKY, SOFT)
    low, motor = result.entry().speed_range[0], STICKY.motor

    def peak(speed):  # Friction's slope, by differences, stands in for the viscous friction.
        def friction(at):
            return 0.0133 / (1 + (at / motor.breakaway_speed) ** 2)

        slope = (friction(speed + 1e-6) - friction(speed - 1e-6)) / 2e-6 + motor.friction
        s = 1j * oracles.frequencies(loop := oracles.open_loop(STICKY, SOFT, speed=speed))
        response = loop(math.e ** (s * loop.dt)) * (motor.inertia * s + motor.friction) / (motor.inertia * s + slope)
        return (1 / abs(1 + response)).max()

    assert peak(low) < 2.02 and peak(low / 1.04) > 1.98
    assert "At lower speeds, breakaway friction" in told(result, "range").text
    assert told(result, "fragile-when-slow").level == "warning"


def test_halls_and_an_observer_end_the_range_below():
    job = reference_job(sensor__hall=True, **FLAWLESS)
    result = pidtune.simulate(job, gains := Gains(0.08, 2))
    edge = told(result, "fragile-when-slow").values
    verdicts = [
        pidtune.simulate(job.with_values({"scenario.speed": f"{share * edge['speed']} rad/s"}), gains).entry().verdict
        for share in (1.01, 0.96)
    ]
    assert edge["end"]["cause"] == "edges" and verdicts[0] != verdicts[1] == "fragile"
    observed = pidtune.simulate(reference_job(sensor__sensorless=True, sensor__min_speed="300 rpm"), Gains(0.15, 5))
    assert observed.entry().speed_range[0] == pytest.approx(300 * RPM) and "observer" in told(observed, "range").text


def test_a_run_that_fails_within_sound_margins_narrows_the_range():
    job = catalogue_job("traction", motor__rated_speed=None, scenario__speed="2000 rpm")
    result = pidtune.simulate(job, gains := Gains(45.3, 7430))
    high, failure = result.entry().speed_range[1], told(result, "fails-when-fast").values["end"]
    assert high < failure["speed"] <= 1.25 * high
    assert peak_at(job, gains, failure["speed"]) < 2
    for speed, is_unsafe in ((high, False), (failure["speed"], True)):
        other = pidtune.simulate(job.with_values({"scenario.speed": f"{speed} rad/s"}), gains)
        assert (other.entry().verdict in UNSAFE) == is_unsafe


def test_the_search_holds_a_range_that_is_asked_for():
    job = UNADVANCED.with_values({"drive.current_bandwidth": "300 Hz", "controller.terms": "pid"})
    free = pidtune.tune(job).entry()
    asked = 1.15 * free.speed_range[1]
    held = pidtune.tune(job.with_values({"limits.speed_range": ["300 rpm", f"{asked} rad/s"]})).entry()
    assert peak_at(job, free.gains, asked) > 2.001 > peak_at(job, held.gains, asked)
    assert held.verdict == "safe" and held.cost > free.cost and held.speed_range[1] >= 0.97 * asked


def test_a_range_that_no_gains_hold_is_said_so():
    result = pidtune.tune(UNADVANCED.with_values({"limits.speed_range": "300 to 5000 rpm"}))
    assert result.best is None and result.entry(result.nearest_miss).verdict == "fragile"
    assert "within 300 to 5000 rpm" in pidtune.headline(result)[-1]


@pytest.mark.parametrize(
    ("speeds", "words"),
    [
        (["0 rpm", "9000 rpm"], "the drive reaches only 4565 rpm"),
        (["3000 rpm", "300 rpm"], "the low end must come first"),
        ([300, 3000], "add a unit"),
        (["0 rpm", "0 rpm"], "must be above zero"),
        ("3000 rpm", "give two values"),
    ],
)
def test_a_bad_range_is_refused_by_name(speeds, words):
    with pytest.raises(pidtune.InputError, match=f"limits.speed_range.*{words}"):
        reference_job(limits__speed_range=speeds)


def test_a_range_survives_saving_and_may_be_turned_off(tmp_path):
    job = reference_job(limits__speed_range=["0 rpm", "50 rev/s"])
    pidtune.save_result(result := pidtune.simulate(job, GOOD_GAINS), tmp_path / "result.json")
    assert pidtune.load_result(tmp_path / "result.json") == result and result.entry().speed_range[0] < 5 * RPM
    assert job.with_values({"limits.speed_range": False}) == reference_job()


def test_a_position_job_is_checked_on_other_moves():
    job = reference_job(position__move="2 rev", scenario__duration=None, scenario__load_time=None)
    result = pidtune.simulate(job, Gains(0.3, 20, position_kp=80))
    assert result.entry().move_range == pytest.approx((0.4 * math.pi, 40 * math.pi))
    assert "for moves from 0.2 rev to 20 rev" in pidtune.headline(result)[1]


def test_a_longer_step_that_overshoots_wildly_is_warned_of():
    step = {"position__profile": "step", "position__structure": "parallel", "position__move": "30 deg"}
    job = reference_job(**step, load__inertia=3e-3, scenario__duration=None, scenario__load_time=None)
    result = pidtune.simulate(job, gains := Gains(2.0, 100, position_kp=150))
    longest, failure = result.entry().move_range[1], told(result, "fails-on-a-longer-move").values["failure"]
    run = pidtune.trace(job.with_values({"position.move": f"{failure['travel']} rad"}), gains)
    assert longest < failure["travel"] and run.position.max() > 1.5 * failure["travel"]


def test_the_existing_gains_have_a_range_of_their_own():
    result = pidtune.tune(STICKY.with_values({"compare.kp": SOFT.kp, "compare.ki": SOFT.ki}))
    assert result.entry("compare").speed_range == pidtune.simulate(STICKY, SOFT).entry().speed_range
    assert result.entry().speed_range[0] < result.entry("compare").speed_range[0]
    assert told(result, "existing-range").text.startswith("The existing gains hold from")
    assert "Holds (rpm)" in report_page(result, {}) and range_and_risk(result)[0] in report_page(result, {})


def test_the_estimate_in_doubt_is_named():
    listed = {"motor__inertia": "estimate", "motor__kind": "outrunner", "motor__mass": 0.2, "motor__diameter": "60 mm"}
    inertia = reference_job(**listed).motor.inertia
    # These suit six times that inertia.
    job = reference_job(
        **listed,
        tolerance__inertia=[0.8, 1.2],
        compare__kp=6 * 0.25 * inertia / 3.3e-4,
        compare__ki=6 * 10 * inertia / 3.3e-4,
    )
    result = pidtune.tune(job)
    ((doubted,), risk) = (doubt := told(result, "estimate-in-doubt")).values["doubted"], doubt.topic
    assert result.entry("compare").verdict in ("fragile", "unstable") and risk == "risk"
    assert doubted["name"] == "inertia" and 2 < doubted["low"] <= 6 <= doubted["high"]


def test_a_resonance_outranks_missing_winding_data():
    job = reference_job(motor__resistance=None, motor__inductance=None, load__inertia=3e-3)
    codes = [each.code for each in pidtune.tune(job).advice if each.level == "warning"]
    assert codes[0] == "load-may-resonate" and "unknown-values" in codes


def test_the_range_goes_into_an_export_a_batch_and_the_terminal(tmp_path):
    result = pidtune.simulate(UNADVANCED, Gains(0.01, 0.2))
    assert told(result, "fragile-when-fast").text in pidtune.export(result, "c").warnings
    pidtune.save_job(UNADVANCED, tmp_path / "job.toml")
    printed = call_cli("simulate", "job.toml", "--kp", 0.01, "--ki", 0.2, cwd=tmp_path).stdout
    assert any(line.startswith("The gains hold from 50 to ") for line in printed.splitlines()[:5])
    pidtune.tune_many([reference_job()], tmp_path / "out", workers=1)
    with (tmp_path / "out" / "summary.csv").open(encoding="utf-8-sig") as file:
        (row,) = csv.DictReader(file)
    assert list(row)[-2:] == ["lowest_speed", "highest_speed"] and float(row["lowest_speed"]) == pytest.approx(50 * RPM)


def test_the_plot_has_both_loops_peaks():
    job = UNADVANCED.with_values({"drive.current_bandwidth": "300 Hz"})
    entry = pidtune.simulate(job, gains := Gains(0.085, 12)).entry()
    (axes,) = style.drawn(draw_ranges, resolve(job), [entry], entry).axes
    curves = {line.get_label(): line.get_xydata() for line in axes.lines}
    for rpm, peak in curves["Given gains"][:14:4]:
        assert peak == pytest.approx(peak_at(job, gains, rpm * RPM), rel=0.01)
    assert curves["Current loop"][0, 1] < 1.5 < 2 < curves["Current loop"][-1, 1]


HALLS = reference_job(sensor__hall=True, scenario=None, motor__rated_speed="3000 rpm").with_values(
    {"scenario.speed": "1500 rpm", "search.algorithms": ["de-eda"], "limits.speed_range": "300 to 3000 rpm"}
)


def test_runs_within_the_asked_range_count_in_the_verdict_and_in_the_search():
    result = pidtune.tune(HALLS)
    cheapest, best = result.entry("de-eda"), result.entry()
    assert cheapest.verdict == "noisy" and not cheapest.feasible
    speed = cheapest.worst_case["current_ripple"].removeprefix("at ")
    there = HALLS.with_values({"scenario.speed": speed, "limits.speed_range": False})
    assert [pidtune.simulate(there, each.gains).entry().verdict in UNSAFE for each in (cheapest, best)] == [True, False]
    assert best.speed_range[0] <= 300.01 * RPM and best.speed_range[1] >= 2999.99 * RPM
    assert not any("set limits.speed_range" in each.text for each in result.advice)


def test_a_speed_of_the_jobs_own_is_not_judged_again():
    runs = [{"speed": f"{rpm} rpm"} for rpm in (1500, 3000)]
    job = reference_job(sensor__counts_per_rev=400, drive__speed_filter="4 ms", motor__rated_speed="3000 rpm")
    job = job.with_values({"motor.friction": 0})
    entry = pidtune.simulate(job.with_values({"scenario": runs}), Gains(0.121, 4.55, 0.000294)).entry()
    assert entry.verdict == "safe" and entry.speed_range[1] == pytest.approx(3000 * RPM)


def test_a_rated_speed_that_a_corner_cannot_reach_is_warned_of():
    job = reference_job(motor__rated_speed="4500 rpm", tolerance__dc_voltage=[0.8, 1])
    reach = told(pidtune.simulate(job, Gains(0.15, 8)), "out-of-reach")
    assert reach.level == "warning" and "dc_voltage ×0.8" in reach.text
    assert reach.values["speed"] == pytest.approx(0.8 * 311 / math.sqrt(3) / (4 * 0.09382), rel=5e-3)


def test_an_asked_speed_at_which_the_firmware_lets_go_is_warned_of():
    job = reference_job(drive__firmware="vesc", scenario=None, limits__speed_range="50 to 2000 rpm")
    assert (
        "At 50 rpm the motor will not turn"
        in told(pidtune.simulate(job, Gains(0.005, 0.01)), "below-lowest-speed").text
    )


@pytest.mark.parametrize("cell", ["300 to 3000 rpm", "300 rpm; 3000 rpm", "false"])
def test_a_batch_takes_a_range_as_a_job_does(cell, tmp_path):
    (tmp_path / "table.csv").write_text(f'name,speed_range\nfirst,"{cell}"\n')
    base = reference_job(search__algorithms=["de"], search__evaluations=60)
    pidtune.tune_many(tmp_path / "table.csv", tmp_path, base=base, workers=1)
    found = pidtune.load_result(tmp_path / "rows/first/result.json").job.limits.speed_range
    assert found == (None if cell == "false" else pytest.approx((300 * RPM, 3000 * RPM)))
