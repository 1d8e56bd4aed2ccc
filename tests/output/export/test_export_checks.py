"""What is found by running the gains reaches the export, and the advice too; and a sound job has none of it."""

from functools import cache

import pytest

import pidtune
from pidtune import Gains
from pidtune.job import resolve
from pidtune.loops.parallel_pid import with_parallel_gains
from pidtune.simulation.current_response import current_loops
from tests.jobs import reference_job

PI, SLOW, CASCADE = Gains(0.1, 2), Gains(0.005, 0.01), Gains(0.1, 2, position_kp=10)
A_MOVE = {"position__move": "90 deg", "scenario": None}
GENTLE_VOLTS = {"drive__loop": "voltage", "scenario__speed": "300 rpm"}
HALLS = {"sensor__hall": True, "scenario": None}


def on(firmware, **changes):
    """With the firmware's own current loop and estimator, and a run to suit them."""
    stock = dict.fromkeys(("scenario", "drive__current_bandwidth", "drive__speed_filter", "drive__sample_time"))
    return stock | {"drive__firmware": firmware} | changes


def told(changes, gains, target, **options):
    """The advice, and the export's warnings."""
    result = pidtune.simulate(reference_job(**changes), gains)
    return " ".join(each.text for each in result.advice), " ".join(pidtune.export(result, target, **options).warnings)


@cache
def told_of_a_sound_job(target):
    changes = {} if target == "c" else on(target, drive__sample_time=1e-4 if target == "simplefoc" else None)
    return " ".join(told(changes, SLOW if target == "vesc" else PI, target))


# The words; the job, gains and target that bring them on; and whether the advice has them too.
FINDINGS = [
    ("peak current is", {"limits__max_peak_current": 5}, PI, "c", True),
    ("estimated, not measured", {"motor__estimated": ["inertia"]}, PI, "c", True),
    ("was taken as rigid", {"motor__load_inertia": 3e-3}, Gains(2, 40), "c", True),
    ("slip into a detent", {"scenario__speed": 0, "motor__cogging": [[24, 0.1]]}, PI, "c", True),
    ("start-up is not simulated", {"sensor__sensorless": True}, PI, "c", True),
    ("No edges arrive at rest", HALLS | {"position__move": "10 rev"}, Gains(0.01, 0.02, position_kp=2), "c", True),
    ("hunts from edge to edge, whatever", HALLS | {"scenario__speed": 0}, Gains(0.005, 0.01), "c", True),
    ("The current loop is fragile", {"drive__current_bandwidth": "900 Hz"}, PI, "c", True),
    ("which this export does not set", {"scenario__ramp": "20 ms"}, PI, "c", False),
    ("will not run the loop that was tuned", {}, PI, "odrive", False),
    ("anti_windup decay, not", {}, PI, "odrive", False),
    ("from the firmware's default", on("odrive", drive__decoupling=True), PI, "odrive", False),
    ("were converted", A_MOVE, CASCADE, "moteus", False),
    ("Hz is a guess", on("simplefoc"), PI, "simplefoc", True),
    ("stay stable down to 450 Hz", on("simplefoc", **GENTLE_VOLTS), Gains(0.01, 5), "simplefoc", True),
    ("ramps the set point, at", on("vesc", scenario__ramp=False), SLOW, "vesc", True),
    ("the motor will not turn", on("vesc", scenario__speed="220 rpm"), SLOW, "vesc", True),
    ("The job has a gear of 6", on("moteus", **A_MOVE, load__gear_ratio=6), CASCADE, "moteus", True),
]


@pytest.mark.parametrize(("words", "changes", "gains", "target", "is_advised"), FINDINGS, ids=[f[0] for f in FINDINGS])
def test_a_finding_reaches_the_export(words, changes, gains, target, is_advised):
    advice, export = told(changes, gains, target)
    assert words in export and (words in advice) == is_advised
    assert words not in told_of_a_sound_job(target)


def test_a_trial_says_which_warnings_are_of_the_full_current():
    changes = {"limits__max_peak_current": 5}
    full, trial = (told(changes, PI, "c", trial_current=amps)[1] for amps in (None, 2))
    assert trial == f"At the full current: {full}"


def test_only_a_trial_is_called_one():
    result = pidtune.simulate(reference_job(), PI)
    full, trial = (pidtune.export(result, "c", trial_current=amps).about for amps in (None, 2))
    assert "Try them first" in full and "trial export, limited to 2 A, and simulated with no load" in trial


def test_a_trial_is_tested_on_the_drives_trips_too():
    changes = on("odrive", saved__settings=["motor.config.current_lim_margin = -0.5"], scenario__speed="300 rpm")
    assert "At the trial current: The drive will trip on overcurrent" in told(changes, PI, "odrive", trial_current=1)[1]


def test_gains_that_are_noisier_than_todays_say_so_in_the_export():
    job = reference_job(sensor__bits=12, compare__kp=0.05, compare__ki=1, search__algorithms=["de"])
    assert "noisier than the existing gains" in " ".join(pidtune.export(pidtune.tune(job), "c").warnings)


@pytest.mark.parametrize(("move", "is_too_fast"), [("1 rev", False), ("100 rev", True)])
def test_a_step_that_runs_into_an_unstable_current_loop(move, is_too_fast):
    step = {"position__move": move, "position__profile": "step", "position__structure": "parallel"}
    changes = on("simplefoc", drive__sample_time=5e-4, **step)
    result = pidtune.simulate(reference_job(**changes), with_parallel_gains(Gains(0), 0.2, 0.1, 0.02))
    assert any("The motor reaches" in each.text for each in result.advice) == is_too_fast


@pytest.mark.parametrize(
    ("changes", "gains", "target", "words"),
    [
        ({"sensor__sensorless": True}, PI, "moteus", "needs a position sensor"),
        ({}, Gains(0.1, 2, notch_frequency=500, notch_width=200, notch_depth=10), "odrive", "has no notch"),
        (A_MOVE | {"position__structure": "parallel"}, with_parallel_gains(PI, 2, 30, 0.1), "odrive", "are complex"),
    ],
)
def test_what_a_firmware_cannot_carry_is_refused(changes, gains, target, words):
    with pytest.raises(pidtune.InputError, match=words):
        told(changes, gains, target)


def test_vescs_gains_need_the_poles():
    motor = {"kt": "0.05 Nm/Apk", "inertia": 1e-4, "unknown": ["resistance", "inductance", "pole-pairs"]}
    job = pidtune.Job.from_dict({"motor": motor, "drive": {"dc_voltage": 24, "max_current": 10}})
    with pytest.raises(pidtune.InputError, match="per ERPM"):
        pidtune.export(pidtune.simulate(job, SLOW), "vesc")


@pytest.mark.parametrize(
    ("times", "is_fragile", "differs"), [(1.0, False, False), (1.2, False, True), (2.0, True, True)]
)
def test_todays_current_loop_is_told_of_where_it_differs(times, is_fragile, differs):
    kp, ki = (times * gain for gain in current_loops(resolve(reference_job()))[0].gains["q"])
    advice, _ = told({"compare__current_kp": kp, "compare__current_ki": ki}, PI, "c")
    assert ("existing current loop is fragile" in advice, "from the existing one" in advice) == (is_fragile, differs)
