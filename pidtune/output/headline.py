"""The headline of a result: the gains, what to expect of them, where they hold, and the main risk."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pidtune.design import Design
from pidtune.design.loop import Loop
from pidtune.design.parts import SETTLING_BAND, Case
from pidtune.errors import InputError
from pidtune.findings.limits import held_by_friction
from pidtune.findings.wording import words
from pidtune.firmware.settings import in_a_line
from pidtune.gains import three_digits
from pidtune.job import resolve
from pidtune.loops import PositionLoop
from pidtune.messages import Mention, Message, as_told
from pidtune.output.escaping import one_line
from pidtune.output.export.exporter import configuration_for
from pidtune.output.export.target import Deployment
from pidtune.output.table import gains_text, severity
from pidtune.quantities import units
from pidtune.quantities.numbers import rounded
from pidtune.search.entries import Entry, hunts
from pidtune.simulation.hold import held
from pidtune.simulation.kernel.tallies import RECOVERY_BAND
from pidtune.simulation.metrics import EXCESS_ERROR, METRICS, shown
from pidtune.simulation.problem import problem_of
from pidtune.simulation.runs import beyond_the_window
from pidtune.tuning.result import Advice, Result, is_recommended, is_unfinished

_RIPPLE_WORTH_TELLING = 0.5  # %
_FALL_WORTH_TELLING = 10.0  # %, once the speed has reached its set point.
_TWIST_WORTH_TELLING = 0.05  # As a fraction of the position tolerance.
_HUNTING_WORTH_TELLING = 0.1  # As a fraction of the position tolerance.

# A full stop before a space ends a sentence, unless it is within brackets, quotes or an abbreviation.
_SENTENCE_END = re.compile(r"""\([^()]*\)|"[^"]*"|`[^`]*`|\b(?:e\.g|i\.e|cf|vs|approx|et al)\.|(?P<end>\.\s+)(?=\S)""")

_time = METRICS["settling_time"].show


def _between(text: str, start: int, stop: int) -> Message:
    """Return `text[start:stop]` with its mentions. Neither end may lie inside a mention."""
    pieces: list[str | Mention] = []
    for part in Message(text).parts:
        length = len(Message(part))
        if start < length and stop > 0:
            pieces.append(part if isinstance(part, Mention) else part[max(start, 0) : stop])
        start, stop = start - length, stop - length
    return Message(*pieces)


def line_and_detail(text: str) -> tuple[str, str]:
    """Split advice into its first sentence and the rest, which may be empty. A `Message` keeps its mentions."""
    end = next((match for match in _SENTENCE_END.finditer(text) if match["end"]), None)
    if end is None:
        return text, ""
    if isinstance(text, Message):
        return _between(text, 0, end.start() + 1), _between(text, end.end(), len(text))
    return text[: end.start() + 1], text[end.end() :]


def _gains(result: Result, entry: Entry) -> str:
    in_si, firmware = gains_text(resolve(result.job), entry), result.job.drive.firmware
    if not firmware:
        return gains_text(resolve(result.job), entry, as_shown=True)
    try:
        text = in_a_line(configuration_for(result, entry, firmware).gains)
    except InputError as error:
        return f"{in_si}. These are in SI, not in {firmware}'s units: {error}"
    if (own := resolve(result.job).drive.firmware) and own.file:  # A described drive's settings include its filters.
        return text
    text += "".join(f"; {each.in_words(with_roots=False)}" for each in Deployment(result.job, entry.gains).filters)
    lag, existing = entry.gains.speed_filter, result.job.compare.speed_filter
    if (
        lag is None
        and existing is not None
        and not math.isclose(existing, result.job.drive.fixed_speed_filter, rel_tol=1e-4)
    ):
        lag = result.job.drive.fixed_speed_filter
    return text if lag is None else f"{text}; and a speed filter of {1000 * lag:g} ms, which the export sets"


def _at_rest(design: Design, entry: Entry) -> str:
    """Describe the response of a speed job whose set speed is zero."""
    metrics, parts = entry.metrics, []
    commands = [case.loop.command_per_torque * case.stimulus.load_torque for case in problem_of(design).cases]
    if max(commands) and entry.gains.ki:  # The integral term acts as a spring on the angle.
        turns = max(commands) / entry.gains.ki / math.tau
        angle = f"{360 * turns:.3g}°" if turns < 1 else f"{turns:.3g} turns"
        parts.append(f"the load turns the rotor by {angle}")
    if metrics["current_ripple"] is not None:
        parts.append(f"the current ripples by {metrics['current_ripple']:.2g}% of its limit")
    overshoot = f"Expect {metrics['small_step_overshoot'] or 0:.0f}% overshoot on a small step."
    return f"{overshoot} At rest, {', and '.join(parts)}." if parts else overshoot


def _under_load(design: Design, loop: PositionLoop, entry: Entry) -> str:
    metrics = entry.metrics
    load = loop.effort_unit.show(design.stimuli[0].load_torque, 3) if len(design.stimuli) == 1 else "the load"
    text = f"Under {load} it deflects by {shown(loop, 'deflection', metrics['deflection'])}"
    text += f" (a stiffness of {shown(loop, 'stiffness', metrics['stiffness'])})" if metrics["stiffness"] else ""
    recovery = metrics["recovery_time"]
    if recovery is None:
        return f"{text}." if metrics["droop"] else f"{text}, and has not recovered by the end."
    if not recovery:
        return f"{text}, which is no more than it moves at rest."
    twist = max(_twist(case) for case in design.cases) / loop.move.ratio
    is_wound_up = twist > RECOVERY_BAND * metrics["deflection"]
    but = f", except for the shaft's twist of {shown(loop, 'deflection', twist)}" * is_wound_up
    return f"{text}, and recovers in {_time(recovery)}{but}."


def _twist(case: Case, is_loaded: bool = True) -> float:
    """Return the shaft's twist, in rad at the motor, from the change in an arm's weight and from any load step."""
    machine = case.corner.plant.motor
    torque = machine.weight_at(case.stimulus.scale) - machine.weight_at(0.0) + is_loaded * case.stimulus.load_torque
    return abs(torque) / machine.stiffness if machine.is_elastic else 0.0


def _rounded_up(value: float) -> float:
    """Round up to three digits, so that a bound is still true as it is displayed."""
    return float(three_digits(np.array(value * (1 - 1e-9)), np.ceil)) if value > 0 else 0.0


def _in_position(design: Design, loop: PositionLoop, entry: Entry) -> str:
    timeline, arrival = problem_of(design).cases[0].whole.timeline, entry.metrics["settling_time"]
    window = band = loop.move_values()["window"]
    why, unit = "", loop.error_unit
    error, play = beyond_the_window(loop.move, timeline.rest_error, design.machine)
    if error or play:
        causes = [f"the sensor's own error of {unit.show(error, 3)} at the target"] * bool(error)
        causes += [f"{unit.show(play, 3)} of backlash"] * bool(play)
        band = unit.show(_rounded_up((loop.move.window + error + play) / unit.size) * unit.size)
        why = f" That is the position tolerance of ±{window}, plus {' and '.join(causes)}."
    if arrival is None:
        stuck = held_by_friction(design, entry)
        return f"{words(stuck, loop)}, outside ±{window}." if stuck else f"The load does not stay within ±{band}.{why}"
    loaded, until = [case for case in design.cases if case.stimulus.load_torque], ""
    twist = max(_twist(case, case.stimulus.load_time <= arrival) for case in design.cases) / loop.move.ratio
    twist *= twist > _TWIST_WORTH_TELLING * loop.move.tolerance
    if any(arrival < case.stimulus.load_time for case in loaded):
        until = ", until the load step"
    elif any(case.stimulus.release_time for case in loaded):
        until = ", until the load is released"
    if twist:
        why = f" The shaft's twist leaves the load up to {shown(loop, 'deflection', twist)} short of the motor.{why}"
    return f"The {'motor' if twist else 'load'} stays within ±{band} after {_time(_rounded_up(arrival))}{until}.{why}"


def _droop(design: Design, loop: PositionLoop, entry: Entry) -> list[str]:
    if not (droop := entry.metrics["droop"]):
        return []
    causes = ["its weight"] * bool(design.machine.most_weight)
    if loads := {each.load_torque for each in design.stimuli if each.load_torque and not each.release_time}:
        causes.append(loop.effort_unit.show(max(loads), 3))
    return [f"With no Ki, it droops permanently by {shown(loop, 'droop', droop)} under {' and '.join(causes)}."]


def _at_the_end(design: Design, loop: PositionLoop, entry: Entry) -> list[str]:
    if (hunting := entry.metrics["hunting"] or 0) < _HUNTING_WORTH_TELLING * loop.move.tolerance:
        return []
    seconds = (
        max(held(case, case.whole).timeline.samples for case in problem_of(design).cases) * design.chain.sample_time
    )
    verb = "hunts" if hunts(design, entry.metrics) else "still moves"
    return [f"In a long hold of {rounded(seconds, 2):g} s, it {verb} by {shown(loop, 'hunting', hunting)}."]


def _of_a_move(design: Design, loop: PositionLoop, entry: Entry) -> str:
    metrics, move = entry.metrics, loop.move_values()
    overshoot = f"{METRICS['overshoot'].show(round(metrics['overshoot'] or 0, 2)).replace(' ', '')} overshoot"
    stuck = held_by_friction(design, entry)
    parts = ["a stop short of the target" if stuck and not metrics["overshoot"] else overshoot]
    if metrics["following_error"] is not None:
        parts.append(f"a following error of {shown(loop, 'following_error', metrics['following_error'])}")
    sentences = [
        f"On the move of {move['move']}, expect {'at worst ' if entry.worst_case else ''}{' and '.join(parts)}.",
        _in_position(design, loop, entry),
    ]
    if metrics["deflection"] is not None:
        sentences.append(_under_load(design, loop, entry))
    return " ".join([*sentences, *_droop(design, loop, entry), *_at_the_end(design, loop, entry)])


def has_a_response_to_expect(entry: Entry) -> bool:
    """Return whether the gains hold the set point. If not, an overshoot and a settling time would mislead."""
    return entry.verdict not in ("unstable", "off-target")


def _of_a_step(design: Design, entry: Entry) -> str:
    metrics = entry.metrics
    large, small = (f"{metrics[name] or 0:.0f}%" for name in ("overshoot", "small_step_overshoot"))
    where = " at the load" if design.machine.is_elastic else ""
    if len(design.stimuli) == 1:
        run = design.stimuli[0]
        where += f" on the {'ramp' if run.ramp else 'step'} to {units.show(run.speed, units.SPEED)}"
    text = f"Expect {'at worst ' if entry.worst_case else ''}{large} overshoot{where} ({small} on a small step)"
    band = metrics["ripple_band"] or 0
    if metrics["settling_time"] is not None:
        within = f" to within ±{_rounded_up(band):g}%" * (band > 100 * SETTLING_BAND)
        text += f", with the speed settled{within} in {_time(metrics['settling_time'])}"
    if (metrics["collapse"] or 0) >= _FALL_WORTH_TELLING + band:
        text += f". Having reached its set point, the speed falls back by {metrics['collapse']:.0f}%"
    if metrics["dip"] is not None:
        load = units.show(design.stimuli[0].load_torque, units.TORQUE) if len(design.stimuli) == 1 else "the load"
        recovery = metrics["recovery_time"]
        then = "has not recovered by the end" if recovery is None else f"recovers in {_time(recovery)}"
        if recovery and band >= metrics["dip"]:  # The ripple and the dip come from different cases.
            then += ", apart from its ripple"
        elif recovery is not None and band > RECOVERY_BAND * metrics["dip"]:
            then = (
                f"is back within ±{_rounded_up(band):g}% in {_time(recovery)}"
                if recovery
                else "that dip is lost in the ripple"
            )
        if recovery is None and any(case.stalls for case in problem_of(design).cases):
            then = "overshoots by {:.0f}% when the load is released".format(metrics["release_overshoot"] or 0)
        if EXCESS_ERROR in design.limits and not entry.gains.ki:
            then = f"with no Ki it stays {metrics['final_error'] or 0:.3g}% low"
        text += f". Under {load} the speed dips by {metrics['dip']:.3g}%, and {then}"
    if (metrics["speed_ripple"] or 0) >= _RIPPLE_WORTH_TELLING:
        text += f". The speed ripples by {metrics['speed_ripple']:.2g}% rms"
    return f"{text}."


def _of_the_axis(design: Design, entry: Entry) -> Iterator[str]:
    """Yield sentences on the backlash, and on the rms current against the motor's rating."""
    metrics = entry.metrics
    if (lost := metrics["lost_motion"]) is not None:
        text = f"The backlash gives a lost motion of {shown(design.loop, 'lost_motion', lost)}"
        ripple = f", in which the current ripples by {metrics['chatter'] or 0:.2g}% of its limit"
        is_rippling = (metrics["chatter"] or 0) >= _RIPPLE_WORTH_TELLING
        yield f"{text}{ripple * is_rippling}." if lost else "The gear's teeth stay in contact."
    if (rated := design.drivetrain.rated_current) and (rms := metrics["rms_current"]):
        yield f"The rms current is {rms:.3g} A, or {rms / rated:.0%} of the rated {rated:.3g} A (both in peak amps)."


def expectation(design: Design, entry: Entry) -> str:
    """Describe the response of stable gains."""
    if isinstance(design.loop, PositionLoop):
        response = _of_a_move(design, design.loop, entry)
    else:
        response = (_of_a_step if any(design.set_speeds) else _at_rest)(design, entry)
    return " ".join([response, *_of_the_axis(design, entry)])


def leading_advice(result: Result) -> tuple[Advice | None, Advice | None, Advice | None]:
    """Return the advice that gives the verdict (unless the gains are recommended), the range and the main risk."""
    first = {remark.topic: remark for remark in reversed(result.advice)}
    verdict = None if is_recommended(result, result.entry(result.nearest_miss)) else first.get("verdict")
    return verdict, first.get("range"), first.get("risk")


def _headline_advice(result: Result) -> tuple[Advice | None, Advice | None, Advice | None]:
    """Return the leading advice, without the range of searched gains that are not feasible."""
    verdict, holds, risk = leading_advice(result)
    entry = result.entry(result.nearest_miss)
    return verdict, holds if entry.feasible or entry.kind == "given" else None, risk


def as_main_risk(remark: Advice) -> Message:
    return Message("Main risk: ", as_told(remark, "text"))


def _range_text(holds: Advice, risk: Advice | None, loop: Loop) -> str:
    """Return the text of the range, without the reason for an end of the range if the main risk gives that reason."""
    text = holds.text
    for side in (holds.values.get("below"), holds.values.get("above")):
        if risk and isinstance(side, dict) and "end" in side and side["end"] == risk.values.get("end"):
            with suppress(LookupError, TypeError, ValueError):  # The values come from a file that may have been edited.
                reason = words(side, loop)
                text = text.replace(f" {reason[0].upper()}{reason[1:]}.", "")
    return text


def range_and_risk(result: Result) -> tuple[str, str]:
    """Return where the leading gains hold, and their main risk. Either may be empty."""
    _, holds, risk = _headline_advice(result)
    return _range_text(holds, risk, resolve(result.job).loop) if holds else "", as_main_risk(risk) if risk else ""


class Headline(NamedTuple):
    """The parts of a headline. Every part except `opening` may be empty."""

    opening: str
    expectation: str
    range: str
    risk: str


def recommendation(result: Result, entry: Entry) -> str:
    """Return the words that introduce the best gains."""
    return f"Best so far (unfinished), from {entry.label}" if is_unfinished(result) else f"Recommended ({entry.label})"


def headline_parts(result: Result) -> Headline:
    entry, (verdict, _, _) = result.entry(result.nearest_miss), _headline_advice(result)
    if is_recommended(result, entry):
        opening = f"{recommendation(result, entry)}: {_gains(result, entry)}"
    else:
        opening = verdict.text if verdict else f"{entry.label}: {entry.verdict}."
    is_expected = has_a_response_to_expect(entry) and (entry.feasible or entry.kind == "given")
    expected = expectation(resolve(result.job), entry) if is_expected else ""
    return Headline(*map(one_line, (opening, expected, *range_and_risk(result))))


def headline(result: Result) -> tuple[str, ...]:
    """Summarise a result in two or three lines.

    The first line has the recommended gains, or the verdict on given gains. The next says what to expect and where
    the gains hold, and the last gives the main risk. If the job names a firmware, the gains have that firmware's
    names and units, as `export` writes them.

    Args:
        result: The result of `tune` or `simulate`.

    Returns:
        The lines, as plain text.

    Example:
        >>> pidtune.headline(pidtune.simulate(job, pidtune.Gains(5)))[0]
        'These gains are unsafe: the loop is unstable.'
    """
    opening, expected, holds, risk = headline_parts(result)
    return tuple(filter(None, (opening, f"{expected} {holds}".strip(), risk)))


def headline_severity(result: Result) -> str:
    """Return "good", "warning" or "error", which sets the colour of the headline's first line."""
    entry = result.entry(result.nearest_miss)
    if entry.kind != "given":
        if result.best and is_unfinished(result) and severity(entry) == "good":
            return "warning"
        return severity(entry) if result.best else "error"
    is_warned_of = any(remark.topic == "verdict" and remark.level == "warning" for remark in result.advice)
    return "warning" if is_warned_of and severity(entry) == "good" else severity(entry)


def needs_a_line(remark: Advice) -> bool:
    """Return whether the advice must stay in view: a warning, or the note on a limit that given gains miss."""
    return remark.level == "warning" or remark.code == "limit-violated"


def other_advice(result: Result) -> list[tuple[str, bool]]:
    """Return the advice that the headline leaves out, most important first, each with whether it is a warning."""
    told = {remark.text for remark in _headline_advice(result) if remark}
    rest = [remark for remark in result.advice if remark.text not in told]
    rest.sort(key=lambda remark: (not needs_a_line(remark), not remark.topic))
    return [(one_line(remark.text), needs_a_line(remark)) for remark in rest]
