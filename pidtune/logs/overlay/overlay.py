"""`overlay`, which compares a log of the real drive with a result's prediction and gives a verdict on the model."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from pidtune.arrays import Floats
from pidtune.design import Design
from pidtune.design.parts import SETTLING_BAND
from pidtune.errors import InputError
from pidtune.files import PathLike
from pidtune.job import Job, resolve
from pidtune.job.drive_files import firmware_of
from pidtune.job.trial import trial_job
from pidtune.logs.axis import choices_of, rated_axis
from pidtune.logs.identification.screening import noise_level
from pidtune.logs.overlay.causes import Cause, steady_load
from pidtune.logs.overlay.corrections import corrections
from pidtune.logs.overlay.fitting import reading_for
from pidtune.logs.overlay.replay import LEAST_SAMPLES, MAX_SAMPLES_OF_ONE_STEP, Replay, steps_that_fit
from pidtune.logs.overlay.signals import smoothed, without_wild_samples
from pidtune.logs.overlay.steps import expectation_of, steps_in
from pidtune.logs.overlay.suspects import as_the_job_has_it, with_load_as_friction
from pidtune.logs.overlay.swing import Swing, wild_swing
from pidtune.logs.overlay.verdict import Margins, Ruling, Verdict, as_predicted, ruling_on
from pidtune.logs.recordings.columns import EFFORTS, MOTIONS, STEP_ROLES, usual_columns
from pidtune.logs.recordings.log_columns import Choices
from pidtune.logs.recordings.recording import Recording, open_recording
from pidtune.logs.recordings.step_log import StepLog, read_step_log
from pidtune.messages import joined_messages, with_plain_text
from pidtune.progress import IsCancelled, cancellable
from pidtune.search.entries import Entry
from pidtune.simulation.metrics import fragile_from
from pidtune.tables.header import column_name
from pidtune.tuning.result import Result

_WHAT_TO_RECORD = "Log from a steady state, through a step of the set point, until the response has settled."
_NOTABLE_LOAD = 0.005  # As a fraction of the drive's torque.
_OPENINGS = {
    "agrees": "the log agrees with the model",
    "disagrees": "the log does not agree with the model",
    "cannot tell": "this log cannot tell whether the model is right",
}


class Shape(NamedTuple):
    """The metrics of a step response.

    `overshoot` is in percent of the step, and the times are in seconds. A metric is None if the response never gets far
    enough to measure it.
    """

    overshoot: float | None = None
    rise_time: float | None = None
    settling_time: float | None = None


def _crossing(time: Floats, progress: Floats, level: float) -> float | None:
    if not (after := int(np.argmax(progress >= level))):
        return None
    return float(np.interp(level, progress[after - 1 : after + 1], time[after - 1 : after + 1]))


def shape_of(time: Floats, progress: Floats, band: float) -> Shape:
    """Measure a step response.

    `time` counts from the step, `progress` goes from 0 to 1, and `band` is the half-width of the settling band.
    """
    low, high = (_crossing(time, progress, level) for level in (0.1, 0.9))
    error = np.abs(progress - 1)
    last = int(np.flatnonzero(error > band)[-1:].sum())
    settled = None
    if last < len(time) - 1:
        settled = float(np.interp(band, error[[last + 1, last]], time[[last + 1, last]]))
    return Shape(
        100 * max(float(progress.max()) - 1, 0.0), None if low is None or high is None else high - low, settled
    )


@dataclass(frozen=True, eq=False)
class Overlay:
    """A log and its prediction. Speeds are in rad/s and positions in rad, at the motor's shaft.

    Attributes:
        job: The result's job.
        entry: The entry whose gains the drive is assumed to have run.
        verdict: "agrees", "disagrees" or "cannot tell".
        summary: The verdict with its reason, in words.
        time: The times of the log's samples, s.
        logged: The logged speed, or the logged position in a position job.
        columns: The heading that was used for each role.
        notes: The assumptions that were made.
        cause: The main difference between the drive and the job: "inertia", "gains", "inertia or gains", "lag",
            "current limit", "speed limit", "ramp", "units", "oscillation", "backlash" or "stiction". It is empty if
            none was found. Only the last two can accompany a log that agrees.
        factor: The factor by which that quantity is off, if it is known.
        predicted: The model's counterpart of `logged`. It is NaN between the responses, and None if there is no step.
        setpoint: The set point after the ramp or the profile. It is NaN or None wherever `predicted` is.
        logged_current: The logged q-axis current, A; None if the log does not have it.
        predicted_current: The model's q-axis current, A. It is NaN or None wherever `predicted` is.
        step: The set point before and after the largest step. The percentages refer to this step's size.
        step_size: The size of that step, or the span of a path that turns back.
        rms_gap: The rms difference between `logged` and `predicted`, noise included, %.
        peak_gap: The largest difference between `logged` and `predicted`, %.
        noise: The log's rms noise, %.
        load: The steady load torque that was added to the job's, N·m.
        logged_shape: The largest step's `overshoot` in %, and its `rise_time` and `settling_time` in s.
        predicted_shape: The same metrics for the prediction, measured in the same way.
        keeps_margins: Whether the gains keep their margins on the fitted drive, which is the model that best fits the
            log. It is None if the log cannot show this.
        sensitivity_peak: The sensitivity peak on the fitted drive. It is infinite if that drive is unstable, and None
            if the log cannot show it.
        fitted: The fitted drive's counterpart of `logged`; None unless this curve shows a cause that was found.
        corrections: The job's keys and values that would correct it for the causes. A value of None removes its key.
        corrected_job: The job with those corrections, ready for `tune`; None if there are none.

    Example:
        >>> laid = pidtune.overlay(pidtune.simulate(job, pidtune.Gains(50)), "examples/simulated-log.csv")
        >>> laid.entry.verdict, laid.verdict, laid.agrees
        ('unstable', 'cannot tell', False)
    """

    job: Job
    entry: Entry
    verdict: Verdict
    summary: str
    time: Floats
    logged: Floats
    columns: Mapping[str, str]
    notes: tuple[str, ...]
    cause: str = ""
    factor: float | None = None
    predicted: Floats | None = None
    setpoint: Floats | None = None
    logged_current: Floats | None = None
    predicted_current: Floats | None = None
    step: tuple[float, float] | None = None
    step_size: float | None = None
    rms_gap: float | None = None
    peak_gap: float | None = None
    noise: float | None = None
    load: float = 0.0
    logged_shape: Shape = field(default_factory=Shape)
    predicted_shape: Shape = field(default_factory=Shape)
    keeps_margins: bool | None = None
    sensitivity_peak: float | None = None
    fitted: Floats | None = None
    corrections: Mapping[str, Any] = field(default_factory=dict)
    corrected_job: Job | None = None

    @property
    def agrees(self) -> bool:
        """Whether the log confirms the model, and is good enough to have revealed wrong gains or a wrong inertia."""
        return self.verdict == "agrees"

    def to_dict(self) -> dict[str, Any]:
        """Return the data that `pidtune overlay --json` prints."""
        plain = ("verdict", "agrees", "summary", "cause", "factor", "step_size", "rms_gap", "peak_gap", "noise", "load")
        return {
            "name": self.entry.name,
            **{name: getattr(self, name) for name in plain},
            "step": list(self.step) if self.step else None,
            "logged": self.logged_shape._asdict(),
            "predicted": self.predicted_shape._asdict(),
            "columns": dict(self.columns),
            "notes": list(self.notes),
            "keeps_margins": self.keeps_margins,
            "sensitivity_peak": self.sensitivity_peak if math.isfinite(self.sensitivity_peak or 0) else None,
            "corrections": dict(self.corrections),
        }


def _shapes(found: Ruling, number: int, predicted: Floats, noise: float) -> tuple[Shape, Shape]:
    """Measure the logged and the predicted step. Both are smoothed if the noise could pass for overshoot."""
    replay, tolerance = found.fit.problem.replay, found.fit.problem.scatter.tolerances[number]
    step, move, samples = replay.steps[number], replay.design.move, replay.samples[number]
    if abs(distance := step.after - step.before) < step.size / 2:
        return Shape(), Shape()
    band = move.window / step.size if move else SETTLING_BAND
    width = tolerance.width * replay.blocks[number] | 1 if noise > band * step.size / 5 else 0
    band = max(band, 3.5 * float(tolerance.noise.min()) / step.size)
    time = replay.log.time[samples] - found.fit.reading.starts[number]
    logged, modelled = (
        shape_of(time, ((smoothed(each[samples], width) if width else each[samples]) - step.before) / distance, band)
        for each in (replay.log.output, predicted)
    )
    return logged, modelled


def _added_load(found: Ruling) -> float:
    """Return the steady load beyond the job's, N·m, or 0 if the log shows none."""
    if not found.fit.has("load") or not found.fit.fits:
        return 0.0
    load, torque = steady_load(found.fit), found.fit.problem.replay.design.plant.torque_at(0.0)
    return load.value if abs(load.value) > max(load.margin, _NOTABLE_LOAD * torque) else 0.0


def _notes(found: Ruling, step_count: int) -> Iterator[str]:
    fit, replay = found.fit, found.fit.problem.replay
    design, log, output = replay.design, replay.log, replay.design.loop.controls
    if log.setpoint is None:
        yield (
            f"The log has no set point, so its steps were found from the {output}. A steady-state error would not show."
        )
    if log.torque is None:
        yield (
            "The log has no current, so it checks only the ratio of the gains to the inertia. Both may be off by the "
            "same factor."
        )
    elif fit.has("inertia") and not fit.has("current_scale"):
        yield "The logged current is too noisy, or too unlike the model's, to be used. It must be the q-axis current."
    if step_count > len(replay.steps):
        yield (
            f"Only {len(replay.steps)} of the log's steps were compared. Stops, brief steps and late steps are left "
            "out."
        )
    if stirred := [step.quiet_until for step in replay.steps if step.quiet_until < step.end]:
        yield f"After {stirred[0]:.4g} s the {output} is disturbed again, as by a load step. That part was left out."
    if log.is_differenced:
        yield "The speed was computed from the change in position over each sample, in both the log and the prediction."
    elif not design.move:
        is_estimate = fit.reading.estimate_share > 0.5
        which = "drive's own estimate, which lags the rotor" if is_estimate else "rotor's true speed, with no filter"
        yield f"The logged speed was taken as the {which}."
    if not fit.guess.is_shaped and replay.are_jumps:
        yield f"The drive did not run the job's {design.loop.shaper}, so the prediction leaves it out."
    if load := _added_load(found):
        source = "shows in the current" if fit.has("current_scale") else "was fitted"
        more = f"of {abs(load):.2g} Nm {'more' if load > 0 else 'less'}"
        yield f"A steady load {more} than the job's {source}, and is included in the prediction."
    yield from found.notes


def _on_the_margins(verdict: Verdict, margins: Margins | None, design: Design) -> str:
    """Return the end of the verdict's sentence, which says whether the margins hold and gives the figures."""
    if not margins:
        return "."
    link = "but" if margins.are_kept != (verdict == "agrees") else "and"
    if math.isinf(margins.fitted):
        return f", {link} the gains lose their margins: the fitted drive is at the edge of stability."
    peaks = (
        f"the sensitivity peak is {margins.fitted:.2f} on the fitted drive, against a predicted {margins.predicted:.2f}"
    )
    if margins.are_kept_in_contact and not margins.are_kept:
        return f", {link} the gains lose their margins within the backlash, where the rotor turns without its load."
    if margins.are_kept and margins.predicted > fragile_from(design.limits.get("max_sensitivity")):
        return f", {'but' if verdict == 'agrees' else 'and'} the gains are fragile, as predicted: {peaks}."
    return f", {link} the gains {'keep' if margins.are_kept else 'lose'} their margins: {peaks}."


def _summary(entry: Entry, found: Ruling, gaps: tuple[float, float]) -> str:
    margins = _on_the_margins(found.verdict, found.margins, found.fit.problem.replay.design)
    sentences = [f"{entry.label}: {_OPENINGS[found.verdict]}{margins}"]
    if found.verdict == "disagrees" and not found.margins and found.causes[0].kind != "oscillation":
        sentences.append("Do not count on the predicted margins.")
    if gain := found.loop_gain:
        low, high = (gain.value * math.exp(side * gain.margin) for side in (-1, 1))
        sentences.append(f"The loop gain is {gain.value:.2f} times the job's ({low:.2f} to {high:.2f}).")
    sentences += [cause.text for cause in found.causes]
    if found.verdict != "cannot tell":
        sentences.append("The gap is {:.2g}% of the step (rms), and {:.2g}% at its peak.".format(*gaps))
    return joined_messages(" ", sentences)


def _corrected(job: Job, found: Ruling) -> dict[str, Any]:
    """Return the fields of `Overlay` that offer the job corrected for the causes."""
    design, fitted = found.fit.problem.replay.design, {name for cause in found.causes for name in cause.fitted}
    share = next((cause.factor for cause in found.causes if "limit" in cause.fitted), None)
    refusals: list[str] = []
    for names in (fitted, fitted - {"limit"}):  # The job's own load may be too much for a lower limit.
        try:
            if values := corrections(job, design, found.fit, names, share and share * design.drive.max_current):
                return {"corrections": values, "corrected_job": job.with_values(values)}
        except InputError as error:
            refusals.append(f"No corrected job is offered, since it would be refused: {error}")
    return {"notes": refusals[:1]}


def _laid(blank: Overlay, found: Ruling, step_count: int) -> Overlay:
    fit, replay = found.fit, found.fit.problem.replay
    log, points = replay.log, replay.every_sample
    nominal = replace(as_the_job_has_it(with_load_as_friction(fit)), gains=blank.entry.gains)
    reading = reading_for(fit, nominal, is_near=found.verdict == "agrees" and not found.causes)

    def along_the_log(values: Floats) -> Floats:
        whole = np.full(len(log.time), np.nan)
        whole[np.r_[tuple(replay.samples)]] = values
        return whole

    predicted, number = along_the_log(replay.output(nominal, reading, points)), int(replay.sizes.argmax())
    fitted, step = along_the_log(replay.output(fit.guess, fit.reading, points)), replay.steps[number]
    gap = 100 * (log.output - predicted) / step.size
    gaps = float(np.sqrt(np.nanmean(gap**2))), float(np.nanmax(np.abs(gap)))
    noise = noise_level((log.output - fitted)[replay.samples[number]])
    main = next((cause for cause in found.causes if cause.kind), Cause("", ""))
    offer, shapes = _corrected(blank.job, found), _shapes(found, number, predicted, noise)
    return replace(
        blank,
        verdict=found.verdict,
        summary=_summary(blank.entry, found, gaps),
        notes=(*offer.pop("notes", ()), *_notes(found, step_count), *blank.notes),
        cause=main.kind,
        factor=main.factor,
        predicted=predicted,
        setpoint=along_the_log(replay.read(nominal, "setpoint", reading, points)),
        logged_current=None if log.torque is None else log.torque / replay.design.machine.torque_constant,
        predicted_current=along_the_log(replay.current(nominal, replace(reading, current_scale=1.0), points)),
        step=(float(step.before), step.after),
        step_size=step.size,
        rms_gap=gaps[0],
        peak_gap=gaps[1],
        noise=100 * noise / step.size,
        load=_added_load(found),
        logged_shape=shapes[0],
        predicted_shape=shapes[1],
        keeps_margins=found.margins.are_kept if found.margins else blank.keeps_margins,
        sensitivity_peak=found.margins.fitted if found.margins else None,
        fitted=fitted if main.kind not in ("", "units", "oscillation") else None,
        **offer,
    )


def _unstable(design: Design, swing: Swing, log: StepLog) -> Cause:
    rate = f" at {swing.frequency:.3g} Hz, or at an alias of that frequency" * bool(swing.frequency)
    size = f"±{design.loop.output_unit.show(swing.output, 2)}{rate}"
    loop = "Unless the set point oscillated too, the loop" if log.setpoint is None else "The loop"
    text = (
        f"The log oscillates by {size}, and the oscillation does not die away. {loop} is unstable: lower the gains now."
    )
    return Cause("oscillation", text)


def _overlay(result: Result, entry: Entry, design: Design, log: StepLog) -> Overlay:
    current = None if log.torque is None else log.torque / design.machine.torque_constant

    def untold(reason: str, verdict: Verdict = "cannot tell") -> Overlay:
        summary, logged = f"{entry.label}: {_OPENINGS[verdict]}. {reason}", (log.time, log.output)
        return Overlay(result.job, entry, verdict, summary, *logged, log.columns, log.notes, logged_current=current)

    if not entry.metrics["stable"]:
        return untold("The model is unstable under these gains, so it predicts no response. Do not run them.")
    expected = expectation_of(design, entry)
    steps = steps_in(log, expected)
    kept = steps_that_fit(steps, design.drive.sample_time) if steps else []
    replay = Replay(log, kept, expected) if kept else None
    if swing := wild_swing(log, steps, expected, entry.gains):
        cause = _unstable(design, swing, log)
        blank = replace(untold(cause.text, "disagrees"), cause=cause.kind, keeps_margins=False)
        if not (replay and replay.steps):
            return blank
        return _laid(blank, Ruling("disagrees", (cause,), as_predicted(replay, entry)), len(steps))
    if not steps and log.setpoint is not None:
        return untold(f"Its set point never changes. {_WHAT_TO_RECORD}")
    if not steps:
        return untold(
            f"It has no set point, and no step from one steady {design.loop.controls} to another. {_WHAT_TO_RECORD}"
        )
    if not replay:
        longest = MAX_SAMPLES_OF_ONE_STEP * design.drive.sample_time
        return untold(f"Its first response is longer than the {longest:.3g} s that can be simulated. {_WHAT_TO_RECORD}")
    if not replay.steps:
        return untold(
            f"No response has as many as {LEAST_SAMPLES} samples. Log faster, and hold the set point for longer."
        )
    entries = sorted((*result.results, *result.alternatives), key=lambda each: each.name != result.best)
    return _laid(untold(""), ruling_on(replay, entry, entries), len(steps))


def _with_own_names(choices: Choices, recording: Recording, design: Design) -> Choices:
    """Add the columns that have the drive's own signal names to the user's choices.

    A column is added only if the user chose none for its role, and no column has a usual name for that role.
    """
    own, controls = design.drive.firmware.signals if design.drive.firmware else {}, design.loop.controls
    found = {}
    for role, signal in {controls: controls, "setpoint": f"{controls}_setpoint", "current": "current"}.items():
        named = [each.text for each in recording.headings if signal in own and each.name == column_name(own[signal])]
        fellows = next((roles for roles in (MOTIONS, EFFORTS) if role in roles), (role,))
        if len(named) == 1 and not usual_columns(signal, recording.headings) and not choices.columns.keys() & fellows:
            found[role] = named[0]
    return replace(choices, columns={**found, **choices.columns})


def overlay(
    result: Result,
    log: PathLike | Recording,
    *,
    name: str | None = None,
    columns: Mapping[str, str] | None = None,
    column_units: Mapping[str, str] | None = None,
    rate: str | float | None = None,
    rated_torque: str | float | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    cancelled: IsCancelled | None = None,
    trial_current: float | str | None = None,
) -> Overlay:
    """Compare a log of the real drive with the model's response to the same set point, and say whether they agree.

    Args:
        result: The result of `tune` or `simulate`.
        log: A file of time and speed or position, in any format that `identify` reads. Columns for the set point and
            the current make the comparison more conclusive.
        name: The name of the entry whose gains the drive ran. Default: the best entry.
        columns: The heading or number of any column whose name is not recognised, keyed by its role: "time", "speed",
            "position", "setpoint", "current" or "torque".
        column_units: The unit of any column whose heading gives none, keyed by its role: `{"speed": "rpm"}`.
        rate: The sample rate in Hz, or the sample period with its unit, for a log with no time column.
        rated_torque: The torque that 100% stands for, in N·m or with its unit.
        encoding: The encoding of a text file. Default: detected from its bytes.
        sheet: The sheet of a workbook to read. Default: the sheet that holds the log.
        cancelled: A function that is polled often. Once it returns true, `Cancelled` is raised.
        trial_current: The current limit of the trial export that the drive ran, in peak amps.

    Returns:
        The logged and predicted runs, the gap between them, and the verdict. An inconclusive log never agrees.

    Raises:
        InputError: If the file cannot be read.

    Example:
        >>> import numpy as np
        >>> run = pidtune.trace(job.with_values({"scenario.speed": "100 rpm"}), gains)  # In place of a real drive.
        >>> rows = np.column_stack([run.time + 0.01, run.setpoint, run.speed_estimate])[:500]
        >>> np.savetxt("log.csv", [[0.0099, 0, 0], *rows], delimiter=",", header="time (s),target,speed (rad/s)")
        >>> pidtune.overlay(pidtune.simulate(job, gains), "log.csv").verdict
        'agrees'
    """
    job, entry = result.job, result.entry(name)
    design = resolve(job if trial_current is None else trial_job(job, trial_current, firmware_of(job.drive)))
    choices, axis = choices_of(columns, column_units, rate, STEP_ROLES), rated_axis(job.to_dict(), rated_torque)
    recording = log if isinstance(log, Recording) else open_recording(log, choices.columns.values(), encoding, sheet)
    with cancellable(cancelled):
        try:
            read = read_step_log(recording, _with_own_names(choices, recording, design), axis, design.loop.controls)
            if len(read.time) < LEAST_SAMPLES:
                raise InputError(f"too few samples: {len(read.time)} can be used. {_WHAT_TO_RECORD}")
        except InputError as error:
            raise error.within(recording.path) from None
        return with_plain_text(_overlay(result, entry, design, without_wild_samples(read)), "summary", "notes")
