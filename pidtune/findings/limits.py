"""Findings on the limits: which are active, which are violated, the remedies, and the verdict."""

import math
from collections.abc import Collection, Iterator
from functools import lru_cache
from typing import Any

from pidtune.controllers.current_pi import CurrentPi
from pidtune.controllers.position_pid import parallel_gains
from pidtune.controllers.sensor import Sensor
from pidtune.controllers.speed_pid import SpeedPid
from pidtune.design import Design
from pidtune.design.parts import OF_THE_WRAP, Move, Stimulus
from pidtune.findings.axis import chatters
from pidtune.findings.finding import Finding, Level, Part, note, part, warning
from pidtune.findings.ripple import speed_bias
from pidtune.gains import Candidates, Gains, values_of
from pidtune.search.choice import EXISTING, is_unsafe_within_limits
from pidtune.search.entries import (
    UNSAFE,
    WILD_OVERSHOOT,
    Entry,
    beyond_ripple,
    is_hunting,
    is_slower,
    recovery_time,
    slowness,
    yardstick,
)
from pidtune.simulation.current_response import current_loops
from pidtune.simulation.metrics import (
    BARE_ROTOR,
    EXCESS_ERROR,
    METRICS,
    OFF_TARGET,
    OVERCURRENT,
    PEAKS_OVER_SPEED,
    SENSITIVITY_PEAKS,
    fragile_from,
)
from pidtune.simulation.problem import PreparedCase, problem_of
from pidtune.simulation.trace import trace_case

_ACTIVE_WITHIN = 0.03
_NEARLY_FRAGILE = 0.9  # As a fraction of the limit on a sensitivity peak.
_RINGING_CURRENT = 15.0  # % of overshoot.
_NEARLY_ALL = 0.98  # As a fraction of the available voltage.
_STILL = 0.02  # A load has stopped if it moves less than this share of its error in the last tenth of the time.
_SPRING_MARGIN = 1.1  # The current loop and the sensor's quantisation add a little to what friction alone holds.
_RIPPLES = ("current_ripple", "simulated_current_ripple")
_HARMFUL = (*SENSITIVITY_PEAKS, *PEAKS_OVER_SPEED, BARE_ROTOR, *_RIPPLES, "peak_current")
_SLOW_VIOLATIONS = (
    *("final_error", "integral_corner", "settling_time", "recovery_time"),
    *("following_error", "deflection", "droop", "stiffness", EXCESS_ERROR),
)


def _metric(code: str, entry: Entry, name: str, **more: Any) -> Part:
    """Return a part that holds one of the entry's metrics, and the case in which that metric is worst."""
    return part(code, metric=name, value=entry.metrics[name], case=entry.worst_case.get(name), **more)


def _is_stable_only_on_the_model(design: Design, entry: Entry) -> bool:
    if not design.drivetrain.measured:
        return False
    candidate = design.candidate(entry.gains)
    return all(loop.check(candidate)["stable"][0] for case in problem_of(design).cases for loop in case.loops)


def violated(design: Design, entry: Entry, name: str) -> Part:
    """Return the part that describes a metric that is past its limit."""
    if name == "stable":
        is_on_the_model = not _is_stable_only_on_the_model(design, entry)
        return part("unstable", case=entry.worst_case.get(name)) if is_on_the_model else part("unstable-as-measured")
    if name in OFF_TARGET:
        return _metric(name.replace("_", "-"), entry, name)
    if name in PEAKS_OVER_SPEED:
        bound = fragile_from(design.limits.get("max_sensitivity"))
        return _metric("fragile-over-speed", entry, name, limit=bound, speeds=design.asked_speeds)
    if name == BARE_ROTOR:
        return _metric("fragile-in-play", entry, name, limit=design.limits[name])
    if name not in design.limits:
        return _metric("overcurrent", entry, name, factor=OVERCURRENT, limit=design.drive.max_current)
    return _metric("past-limit", entry, name, limit=design.limits[name])


def _worth_telling(entry: Entry) -> list[str]:
    """Return the violated limits to report, starting with the unsafe ones. Instability hides all the others."""
    if "stable" in entry.missed:
        return ["stable"]
    names = [name for name in entry.missed if name != "final_error" or "end_error" not in entry.missed]
    return sorted(names, key=lambda name: (name not in OFF_TARGET, name not in _HARMFUL))


def violations(design: Design, entry: Entry) -> list[Part]:
    return [violated(design, entry, name) for name in _worth_telling(entry)]


def _shortfall(case: PreparedCase, candidate: Candidates, spring: float) -> float:
    """Return how far from its target the load sticks before the load step, in rad at the motor, or else 0."""
    motor, end, trace = case.whole.motor, case.timeline.step_end, trace_case(case, candidate)
    assert trace.position is not None and trace.position_setpoint is not None
    errors = (trace.position_setpoint[end - 1] - trace.position)[int(0.9 * end) : end]
    error = abs(float(errors[-1]))
    holding = motor.sticking_torque + abs(case.stimulus.load_torque) * (case.timeline.load_start < end)
    is_held = spring * error <= _SPRING_MARGIN * holding * case.loop.command_per_torque
    return error if is_held and errors.max() - errors.min() <= _STILL * error else 0.0


@lru_cache(maxsize=8)  # This simulates every case, and several findings need the result.
def _worst_shortfall(design: Design, gains: Gains) -> float:
    candidate = design.candidate(gains)
    spring, integral, _ = (float(gain[0]) for gain in parallel_gains(values_of(candidate)))
    rubbing = [case for case in problem_of(design).cases if case.whole.motor.coulomb_friction and not integral]
    return max((_shortfall(case, candidate, spring) for case in rubbing), default=0.0)


def held_by_friction(design: Design, entry: Entry) -> Part | None:
    """Return a part if friction holds the load outside its position tolerance because there is no integral term."""
    if not (move := design.move) or not entry.metrics["stable"] or entry.metrics["settling_time"] is not None:
        return None
    short = _worst_shortfall(design, entry.gains) / move.ratio
    return part("held-by-friction", distance=short) if short > move.tolerance else None


def droops_out_of_position(design: Design, entry: Entry) -> bool:
    return bool(design.move and (entry.metrics["droop"] or 0) > design.move.tolerance / 2)


def derivative_kick(design: Design, gains: Gains) -> Part | None:
    """Return a part if the gains have a derivative kick, which is the only known cause of a backward start."""
    pid = design.chain[SpeedPid]
    return part("derivative-kick") if pid.is_velocity_form and pid.derivative_on_error and gains.kd else None


def _cures_off_target(design: Design, entry: Entry, name: str) -> Iterator[Part]:
    if name == "wrong_way":
        yield derivative_kick(design, entry.gains) or part("lower-gains-or-ramp")
    elif name == "collapse":
        is_out_of_voltage = (entry.metrics["peak_voltage"] or 0) >= _NEARLY_ALL * design.drive.max_voltage
        yield part("out-of-voltage" if is_out_of_voltage and design.drive.loop == "foc" else "lower-ki-or-ramp")
    else:
        cure = "error-is-unrest" if is_hunting(design, entry.metrics) else "needs-ki-or-time"
        if EXCESS_ERROR in design.limits:
            yield part("usual-cure", metric=EXCESS_ERROR)
            return
        cure = "droops-for-good" if droops_out_of_position(design, entry) else cure
        yield part("needs-some-ki" if held_by_friction(design, entry) else cure)
        if "final_error" not in design.limits and entry.kind != "given":
            yield part("limit-the-final-error")


def _cures_for_the_current(design: Design) -> Iterator[Part]:
    drive, loops = design.drive, current_loops(design)
    if loops and loops[0].overshoot > _RINGING_CURRENT:
        yield part("current-loop-overshoots", overshoot=loops[0].overshoot)
    elif drive.loop == "voltage" and not design.move:
        yield part("current-unlimited")
    else:
        yield part("usual-cure", metric="peak_current")
    if drive.loop != "foc" and not drive.ignores_id:
        yield part("id-uncontrolled")


def _cure(design: Design, entry: Entry, name: str) -> Part:
    pid = design.chain[SpeedPid]
    if name == "release_overshoot" and any(case.stalls for case in problem_of(design).cases):
        # Suggest another anti-windup only if the present method winds up and the user is able to change it.
        winds_up = pid.clamps_integral and not pid.is_velocity_form and not design.drive.firmware
        return part("winds-up-in-stall" if winds_up else "restarts-after-stall")
    if name in ("max_sensitivity", "sensitivity_at_rest", "sensitivity_at_speed") and design.machine.is_elastic:
        return part("resonance-may-peak")
    if name in ("final_error", "settling_time") and droops_out_of_position(design, entry):
        return part("droops-for-good")
    if name in ("final_error", "settling_time") and held_by_friction(design, entry):
        return part("needs-some-ki")
    if name in ("final_error", EXCESS_ERROR) and is_hunting(design, entry.metrics):
        return part("error-is-unrest")
    if name in _RIPPLES and chatters(design, entry):
        return part("teeth-chatter")
    if name in _RIPPLES:
        return part("less-ripple", tunes_filter=design.search.varies("speed_filter"))
    return part("usual-cure", metric=name)


def _wrap_behind(design: Design, name: str) -> Part | None:
    """Return a part if this limit exists to keep the position error from wrapping round in the firmware."""
    if name not in ("following_error", "deflection") or not (design.move and (firmware := design.drive.firmware)):
        return None
    widest = firmware.ranges.widest_error(design.drive) / design.move.ratio
    is_behind = math.isclose(design.limits[name], OF_THE_WRAP * widest)
    return part("kept-from-wrapping", firmware=firmware.name, widest=widest) if is_behind else None


def _cures(design: Design, entry: Entry, name: str) -> list[Part]:
    """Return the remedies that would bring a metric within its limit."""
    if name == "stable":
        return [part("lower-gains")]
    if name in ("final_error", "end_error") and speed_bias(design, entry):
        return [part("error-is-bias")]
    if name in OFF_TARGET:
        return list(_cures_off_target(design, entry, name))
    if wrap := _wrap_behind(design, name):
        return [wrap]
    cures = list(_cures_for_the_current(design)) if name == "peak_current" else [_cure(design, entry, name)]
    key = METRICS[name].limit
    return [*cures, part("relax-limit", limit=key)] if key and name in design.limits else cures


def _causes_in_a_move(design: Design, move: Move, is_noisy: bool, missed: Collection[str]) -> Iterator[Part]:
    case, count, machine = problem_of(design).cases[0], design.chain[Sensor].resolution / move.ratio, design.machine
    if count > move.tolerance:
        yield part("steps-wider-than-window", step=count, window=move.tolerance)
    elif count and is_noisy:
        yield part("too-few-counts", counts=design.drive.counts_per_rev)
    if machine.is_elastic and {"deflection", "stiffness"} & set(missed):
        yield part("shaft-gives", twist=case.stimulus.load_torque / (machine.stiffness * move.ratio))
    if (held := case.stimulus.duration - case.stimulus.load_time) < 100 * case.scales.lag:
        yield part("hold-too-short", lag=case.scales.lag, held=held)


def _causes_at_a_speed(design: Design, stimulus: Stimulus, is_noisy: bool) -> Iterator[Part]:
    chain, speed, duration = design.chain, stimulus.usual_speed, stimulus.duration
    lag, counts = chain.lag(speed), design.drive.counts_per_rev
    acceleration_time = max(corner.plant.acceleration_time(abs(stimulus.speed)) for corner in design.corners)
    if counts and (chain.lags(speed)["sensor"] > lag / 2 or is_noisy):
        yield part("sensor-too-coarse", speed=speed, counts=counts, interval=chain[Sensor].resolution / speed)
    if acceleration_time > duration / 2:
        yield part("slow-to-accelerate", speed=speed, time=acceleration_time, duration=duration)
    elif duration < 100 * lag:
        yield part("run-too-short-for-lag", speed=speed, lag=lag, duration=duration, needed=200 * lag)


def is_held_by_the_play(design: Design, entry: Entry) -> bool:
    """Return whether the sensitivity peak on the bare rotor is at or near its limit."""
    return bool((entry.metrics[BARE_ROTOR] or 0) >= _NEARLY_FRAGILE * design.limits.get(BARE_ROTOR, math.inf))


def likely_causes(design: Design, entry: Entry) -> list[Part]:
    """Return the features of the design that probably prevent feasible gains."""
    drive, plan, is_noisy = design.drive, design.search, any(name.endswith("ripple") for name in entry.missed)
    if design.move:
        causes = list(_causes_in_a_move(design, design.move, is_noisy, entry.missed))
    else:
        causes = [cause for stimulus in design.stimuli for cause in _causes_at_a_speed(design, stimulus, is_noisy)]
    if is_held_by_the_play(design, entry):
        causes.append(part("play-keeps-gains-low"))
    if not entry.metrics["stable"] and design.plant.weakens_field and not design.chain[CurrentPi].feedforward_lq:
        causes.append(part("axes-couple"))
    if design.move and plan.fixed_speed_gains:
        causes.append(part("speed-loop-is-fixed"))
    if len(design.corners) > 1:
        causes.append(part("many-corners"))
    if plan.evaluations < 20 * plan.population:
        causes.append(part("short-search", evaluations=plan.evaluations))
    swing = drive.max_current / drive.current_slew if drive.current_slew else 0.0
    if swing > 4 * design.chain.lag(design.usual_speeds[-1]):
        causes.append(part("slow-current-slew", time=swing))
    return causes


def _fragile(design: Design, entry: Entry) -> Part:
    """Describe fragile gains, preferably by their sensitivity peak at the set speed with no load."""
    bound = fragile_from(design.limits.get("max_sensitivity"))
    highest = max(SENSITIVITY_PEAKS, key=lambda name: entry.metrics[name] or 0)
    others = (*PEAKS_OVER_SPEED, *[BARE_ROTOR] * (BARE_ROTOR in design.limits))
    elsewhere = [name for name in others if name in entry.missed or (entry.metrics[name] or 0) > bound]
    if (entry.metrics[highest] or math.inf) > bound or not elsewhere:
        return _metric("are-fragile", entry, highest)
    return part("are-fragile-elsewhere", violations=[violated(design, entry, name) for name in elsewhere])


def fault(design: Design, entry: Entry) -> Part:
    """Return the part that says what is wrong with gains whose verdict is worse than "slow"."""
    match entry.verdict:
        case "fragile":
            return _fragile(design, entry)
        case "uneven":
            return _metric("are-uneven", entry, design.loop.unrest_metric)
        case "off-target":
            return part("are-off-target", violations=violations(design, entry), cause=held_by_friction(design, entry))
        case "unstable" | "noisy" | "overcurrent" | "aggressive":
            return part(f"are-{entry.verdict}", violations=violations(design, entry))
    overshoots = (name for name in ("overshoot", "small_step_overshoot") if name not in entry.missed)
    wild = [
        _metric("by-so-much", entry, name) for name in overshoots if beyond_ripple(entry.metrics, name) > WILD_OVERSHOOT
    ]
    return part("are-overshooting", wild=wild, violations=violations(design, entry))


def _active(design: Design, entry: Entry) -> list[Part]:
    found: dict[str | None, Part] = {}  # Keyed by limit, since one limit may bound two metrics.
    for name, bound in design.limits.items():
        if (
            (value := entry.metrics[name]) is None
            or abs(abs(value) - bound) > _ACTIVE_WITHIN * bound
            or name == EXCESS_ERROR
        ):
            continue
        if name in PEAKS_OVER_SPEED:
            found.setdefault(METRICS[name].limit, part("at-end-of-range"))
        elif name == BARE_ROTOR:
            found[name] = part("at-limit-in-play", limit=bound)
        else:
            found.setdefault(METRICS[name].limit, _metric("at-limit", entry, name, limit=bound))
    return list(found.values())


def on_the_limits(design: Design, entry: Entry, *, was_searched: bool) -> Iterator[Finding]:
    is_only_cheapest = was_searched and is_unsafe_within_limits(design, entry)
    if is_only_cheapest:
        yield warning("least-cost-is-unsafe", label=entry.label, fault=fault(design, entry))
    if entry.feasible:
        if active := _active(design, entry):
            yield note("active-limits", limits=active)
        elif was_searched:
            yield note("no-active-limit")
        return
    if was_searched and not is_only_cheapest:
        yield warning("nothing-feasible", label=entry.label, causes=likely_causes(design, entry))
    level: Level = "note" if entry.verdict == "slow" and not was_searched else "warning"
    for name in _worth_telling(entry):
        values = {"violation": violated(design, entry, name), "cures": _cures(design, entry, name)}
        yield Finding("limit-violated", level, f"limits.{METRICS[name].limit}" * bool(METRICS[name].limit), values)


def _pace(design: Design, entry: Entry, reference: Entry | None) -> Part:
    """Compare safe gains for speed: existing gains with the recommended gains, and others with a named baseline."""
    ratio = reference and slowness(entry, reference)
    against = {
        "reference": reference.label if reference and entry.name != EXISTING else None,
        "yardstick": yardstick(entry) if entry.metrics[yardstick(entry)] else None,
        "ratio": ratio,
    }
    if reference and is_slower(entry, reference):
        times = {"recovery": recovery_time(design, entry), "reference_recovery": recovery_time(design, reference)}
        return part("are-slower", **against, **times, has_integral=bool(entry.gains.ki or entry.gains.position_ki))
    if entry.missed:
        return part("are-too-slow", violations=violations(design, entry))
    return part("are-safe-beside", **against) if ratio else part("are-safe")


def verdict_on(code: str, design: Design, entry: Entry, reference: Entry | None, **values: Any) -> Finding:
    """Return the verdict, which says why the gains are at fault or how their speed compares with `reference`."""
    if entry.verdict not in UNSAFE and (cause := held_by_friction(design, entry)):
        return warning(code, standing=part("stop-short", cause=cause), **values)
    if entry.verdict in ("safe", "slow"):
        return note(code, standing=_pace(design, entry, reference), **values)
    is_grave = entry.verdict in UNSAFE or any(name not in _SLOW_VIOLATIONS for name in entry.missed)
    return (warning if is_grave else note)(code, standing=fault(design, entry), **values)
