"""The verdict on given gains as a sentence: unsafe and why, or safe and how much slower."""

from pidtune.job import Job, resolve
from pidtune.search.entries import Entry, is_slower, recovery_time, slowness, yardstick
from pidtune.search.verdicts import UNSAFE, WILD_OVERSHOOT
from pidtune.simulation.metrics import METRICS, SENSITIVITY_PEAKS, shown
from pidtune.tuning.off_target import held_by_friction
from pidtune.tuning.result import Advice
from pidtune.tuning.violations import describe_violations, in_case

_SLOW_VIOLATIONS = (
    "final_error",
    "integral_corner",
    "settling_time",
    "recovery_time",
    "following_error",
    "deflection",
    "stiffness",
)


def _shown(job: Job, entry: Entry, name: str) -> str:
    return shown(resolve(job).loop, name, entry.metrics[name]) + in_case(entry, name)


def _error_called(entry: Entry) -> str:
    return METRICS[yardstick(entry)].label if entry.metrics[yardstick(entry)] else "error"


def _overshoots(job: Job, entry: Entry) -> str:
    """It names only the overshoots that are at fault, or else the limit that they violate."""
    wild = [
        f"by {_shown(job, entry, name)}{where}"
        for name, where in (("overshoot", ""), ("small_step_overshoot", " on a small step"))
        if (entry.metrics[name] or 0) > WILD_OVERSHOOT and name not in entry.missed
    ]
    opening = f"are stable, but overshoot {', and '.join(wild)}".rstrip()
    return f"{opening}{';' if wild else ':'} the {describe_violations(job, entry)}" if entry.missed else opening


def fault(job: Job, entry: Entry) -> str:
    """What follows "the gains", for those whose fault is not their pace."""
    match entry.verdict:
        case "unstable":
            return f"are unsafe: {describe_violations(job, entry)}"
        case "fragile":
            worse = max(SENSITIVITY_PEAKS, key=lambda name: entry.metrics[name] or 0)
            peak = _shown(job, entry, worse) + " on the measured response" * (worse == "measured_sensitivity")
            return f"are unsafe: fragile. With a sensitivity peak of {peak}, a small error in the model makes them ring"
        case "noisy":
            return f"are unsafe: noisy. The {describe_violations(job, entry)}"
        case "off-target":
            cause = held_by_friction(resolve(job), entry)
            return f"are unsafe: off-target. The {describe_violations(job, entry)}{cause and f'. {cause}'}"
        case "overcurrent":
            return f"are unsafe: they draw too much. The {describe_violations(job, entry)}"
        case "aggressive":
            return f"are stable, but more aggressive than the job allows: the {describe_violations(job, entry)}"
        case "uneven" if job.position.move:
            return f"are stable, but the load hunts by {_shown(job, entry, 'hunting')} at rest"
        case "uneven":
            return f"are safe, but the speed ripples by {_shown(job, entry, 'speed_ripple')} rms"
        case _:
            return _overshoots(job, entry)


def _by_how_much(job: Job, entry: Entry, reference: Entry) -> str:
    show = METRICS["recovery_time"].show
    ours, theirs = recovery_time(resolve(job), entry), recovery_time(resolve(job), reference)
    parts = [f"the {_error_called(entry)} is {slowness(entry, reference):.1f} times as large"]
    if not (entry.gains.ki or entry.gains.position_ki):
        parts.append(f"with no Ki the {resolve(job).loop.controls} never recovers from a load")
    elif ours and theirs:
        parts.append(f"recovery from a load takes {show(ours)}, against {show(theirs)}")
    return ", and ".join(parts)


def judgement(job: Job, entry: Entry, subject: str, reference: Entry | None, called: str) -> Advice:
    """`subject` opens the sentence, and `called` names the reference, with which the pace is compared."""
    if entry.verdict not in UNSAFE and (cause := held_by_friction(resolve(job), entry)):
        return Advice("warning", f"{subject} are stable, but stop short: {cause}.", "verdict")
    if entry.verdict not in ("safe", "slow"):
        is_grave = entry.verdict in UNSAFE or any(name not in _SLOW_VIOLATIONS for name in entry.missed)
        return Advice("warning" if is_grave else "note", f"{subject} {fault(job, entry)}.", "verdict")
    if reference and is_slower(entry, reference):
        text = f"are safe, but slower than {called}: {_by_how_much(job, entry, reference)}"
    elif entry.missed:
        text = f"are safe, but slower than the job asks: the {describe_violations(job, entry)}"
    elif reference and (ratio := slowness(entry, reference)):
        text = f"are safe and meet every limit, with {ratio:.2g} times the {_error_called(entry)} of {called}"
    else:
        text = "are safe and meet every limit"
    return Advice("note", f"{subject} {text}.", "verdict")
