"""`overlay`: from a result and a log of the real drive to a verdict on the model."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from pidtune.arrays import Floats
from pidtune.design.parts import SETTLING_BAND
from pidtune.errors import InputError
from pidtune.files import PathLike
from pidtune.job import Job, resolve
from pidtune.logs.axis import choices_of, rated_axis
from pidtune.logs.overlay.fitting import Tolerance, current_ratio, logged_load, smoothed
from pidtune.logs.overlay.replay import LEAST_SAMPLES, MAX_SAMPLES_OF_ONE_STEP, Replay, Response, steps_that_fit
from pidtune.logs.overlay.steps import expectation_of, steps_in
from pidtune.logs.overlay.verdict import Ruling, Verdict, ruling_on
from pidtune.logs.recordings.columns import STEP_ROLES
from pidtune.logs.recordings.recording import Recording, open_recording
from pidtune.logs.recordings.step_log import StepLog, read_step_log
from pidtune.messages import joined_messages, with_plain_text
from pidtune.progress import IsCancelled, cancellable
from pidtune.search.entries import Entry
from pidtune.tuning.result import Result

_WHAT_TO_RECORD = "Log from a steady state, through a step of the set point, until that has settled."
_OPENINGS = {
    "agrees": "the log agrees with the model.",
    "disagrees": "the log does not agree with the model.",
    "cannot tell": "this log cannot tell whether the model is right.",
}


class Shape(NamedTuple):
    """`overshoot` is in percent of the step, and the times are in seconds; None if it never came about."""

    overshoot: float | None = None
    rise_time: float | None = None
    settling_time: float | None = None


def _crossing(time: Floats, progress: Floats, level: float) -> float | None:
    if not (after := int(np.argmax(progress >= level))):
        return None
    return float(np.interp(level, progress[after - 1 : after + 1], time[after - 1 : after + 1]))


def shape_of(time: Floats, progress: Floats, band: float) -> Shape:
    """`time` counts from the step, `progress` goes from 0 to 1, and `band` is the half-width for settling."""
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
    """A log beside its prediction. Speeds are in rad/s and positions in rad, at the motor's shaft.

    Attributes:
        job: The result's.
        entry: The gains that the drive is taken to have run.
        verdict: "agrees", "disagrees" or "cannot tell".
        summary: The verdict with its reason, in words.
        time: Of the log's samples, s.
        logged: The speed; or the position, in a position job.
        columns: The heading that was used for each role.
        notes: What was assumed.
        cause: Of a disagreement: "inertia", "gains", "inertia or gains", "ramp", "units" or "oscillation";
            else empty.
        factor: By which that is off, if it is known.
        predicted: The same as `logged`, on the model; NaN between the responses. None if there is no step.
        setpoint: After the ramp or the profile; likewise.
        logged_current: On the q axis, A; None if the log does not have it.
        predicted_current: As `predicted`.
        step: The set point before and after the largest step. The percentages are of its size.
        step_size: That size; or the span of a path that turns back.
        rms_gap: Between `logged` and `predicted`, noise included, %.
        peak_gap: The same at its widest, %.
        noise: The log's, rms, %.
        load: The steady torque that was added to the job's, N·m.
        logged_shape: The largest step's `overshoot` in %, and its `rise_time` and `settling_time` in s.
        predicted_shape: The same, by the same rule.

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

    @property
    def agrees(self) -> bool:
        """Whether the log bears the model out, and would have shown other gains or another inertia."""
        return self.verdict == "agrees"

    def to_dict(self) -> dict[str, Any]:
        """What `pidtune overlay --json` prints."""
        plain = ("verdict", "agrees", "summary", "cause", "factor", "step_size", "rms_gap", "peak_gap", "noise", "load")
        return {
            "name": self.entry.name,
            **{name: getattr(self, name) for name in plain},
            "step": list(self.step) if self.step else None,
            "logged": self.logged_shape._asdict(),
            "predicted": self.predicted_shape._asdict(),
            "columns": dict(self.columns),
            "notes": list(self.notes),
        }


def _shapes(replay: Replay, response: Response, tolerance: Tolerance) -> tuple[Shape, Shape]:
    """The log's and the prediction's. Noise would pass for overshoot, so both are averaged if there is much."""
    step, move = response.step, replay.design.move
    if abs(distance := step.after - step.before) < step.size / 2:
        return Shape(), Shape()
    band = move.window / step.size if move else SETTLING_BAND
    is_noisy = tolerance.raw_noise > band * step.size / 5
    band = max(band, 3.5 * float(tolerance.noise.min()) / step.size)
    time = replay.log.time[response.samples] - response.start
    logged, predicted = (
        shape_of(time, ((smoothed(each, tolerance.width) if is_noisy else each) - step.before) / distance, band)
        for each in (replay.log.output[response.samples], response.predicted)
    )
    return logged, predicted


def _notes(replay: Replay, found: Ruling, step_count: int) -> Iterator[str]:
    design, log, prediction = replay.design, replay.log, found.prediction
    guess, output = prediction.guess, design.loop.controls
    if log.setpoint is None:
        yield f"The log has no set point. Its steps were found from the {output}, so a steady error would not show."
    if log.torque is None:
        yield "The log has no current, so it checks only the gains over the inertia: both may be off by one factor."
    if step_count > len(replay.steps):
        yield f"Only {len(replay.steps)} of the log's steps were compared. Stops, brief and late ones are left out."
    if log.is_differenced:
        yield "The speed is the position's change over each sample, in the log and in the prediction."
    elif not design.move:
        which = "drive's own estimate, which lags the rotor" if prediction.is_estimate else "rotor's, with no filter"
        yield f"The logged speed was taken as the {which}."
    if not guess.is_shaped and all(step.is_jump for step in replay.steps):
        yield f"The drive did not run the job's {design.loop.shaper}, so it was left out."
    if guess.load:
        source = "was fitted" if logged_load(replay, prediction) is None else "shows in the current"
        more = f"of {abs(guess.load):.2g} Nm {'more' if guess.load > 0 or not guess.is_friction else 'less'}"
        yield f"A steady load {more} than the job's {source}, and is in the prediction."
    yield from found.notes


def _laid(blank: Overlay, replay: Replay, found: Ruling, step_count: int) -> Overlay:
    log, responses = replay.log, found.prediction.responses

    def along_the_log(name: str) -> Floats:
        values = np.full(len(log.time), np.nan)
        for response in responses:
            values[response.samples] = getattr(response, name)
        return values

    largest, tolerance = max(zip(responses, found.judge.tolerances, strict=True), key=lambda pair: pair[0].step.size)
    gap = 100 * np.concatenate([response.gap for response in responses]) / largest.step.size
    rms_gap, peak_gap = float(np.sqrt(np.mean(gap**2))), float(np.abs(gap).max())
    gaps = f"The gap is {rms_gap:.2g}% of the step rms, and {peak_gap:.2g}% at the peak." * (
        found.verdict != "cannot tell"
    )
    shapes, current = _shapes(replay, largest, tolerance), blank.logged_current
    if current is not None and (current_ratio(replay, found.prediction) or 1.0) < 0:
        current = -current
    return replace(
        blank,
        verdict=found.verdict,
        summary=joined_messages(
            " ", filter(None, (f"{blank.entry.label}: {_OPENINGS[found.verdict]}", gaps, found.cause.text))
        ),
        notes=(*_notes(replay, found, step_count), *blank.notes),
        cause=found.cause.kind,
        factor=found.cause.factor,
        predicted=along_the_log("predicted"),
        setpoint=along_the_log("setpoint"),
        logged_current=current,
        predicted_current=along_the_log("current"),
        step=(float(largest.step.before), largest.step.after),
        step_size=largest.step.size,
        rms_gap=rms_gap,
        peak_gap=peak_gap,
        noise=100 * tolerance.raw_noise / largest.step.size,
        load=found.prediction.guess.load,
        logged_shape=shapes[0],
        predicted_shape=shapes[1],
    )


def _overlay(result: Result, entry: Entry, log: StepLog) -> Overlay:
    design = resolve(result.job)
    current = None if log.torque is None else log.torque / design.machine.torque_constant

    def untold(reason: str) -> Overlay:
        summary, logged = f"{entry.label}: {_OPENINGS['cannot tell']} {reason}", (log.time, log.output)
        return Overlay(
            result.job, entry, "cannot tell", summary, *logged, log.columns, log.notes, logged_current=current
        )

    if not entry.metrics["stable"]:
        return untold("The model is unstable under these gains, so it predicts no response. Do not run them.")
    expected = expectation_of(design, entry.gains)
    if not (steps := steps_in(log, expected)):
        if log.setpoint is not None:
            return untold(f"Its set point never changes. {_WHAT_TO_RECORD}")
        reason = f"It has no set point, and no step from one steady {design.loop.controls} to another."
        return untold(f"{reason} {_WHAT_TO_RECORD} If it never settles, the loop may be unstable.")
    if not (kept := steps_that_fit(steps, design.drive.sample_time)):
        longest = MAX_SAMPLES_OF_ONE_STEP * design.drive.sample_time
        return untold(f"Its first response is longer than the {longest:.3g} s that can be simulated. {_WHAT_TO_RECORD}")
    replay = Replay(log, kept, expected)
    if not replay.steps:
        return untold(f"No response has {LEAST_SAMPLES} samples. Log faster, and hold the set point for longer.")
    entries = sorted((*result.results, *result.alternatives), key=lambda each: each.name != result.best)
    return _laid(untold(""), replay, ruling_on(replay, entry, entries), len(steps))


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
) -> Overlay:
    """Lay a log of the real drive over what the model does on the same set point, and say whether they agree.

    Args:
        result: What `tune` or `simulate` gave.
        log: A file as for `identify`, of time and speed or position. The set point and the current help.
        name: Which entry's gains the drive ran; by default the best.
        columns: The heading or number of a signal whose name does not tell, by its role: "time", "speed",
            "position", "setpoint", "current" or "torque".
        column_units: The unit of any of those, where its heading does not tell: `{"speed": "rpm"}`.
        rate: For a log with no time: the samples a second, or their period with its unit.
        rated_torque: What 100% stands for, in N·m or with its unit.
        encoding: Of a text file. Default: found from its bytes.
        sheet: Of a workbook. Default: the one that holds the log.
        cancelled: Asked often; once it gives true, `Cancelled` is raised.

    Returns:
        Both runs, their gap and the verdict. A log that cannot tell never agrees.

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
    choices, axis = choices_of(columns, column_units, rate, STEP_ROLES), rated_axis(job.to_dict(), rated_torque)
    recording = log if isinstance(log, Recording) else open_recording(log, choices.columns.values(), encoding, sheet)
    with cancellable(cancelled):
        try:
            read = read_step_log(recording, choices, axis, resolve(job).loop.controls)
            if len(read.time) < LEAST_SAMPLES:
                raise InputError(f"too few samples: {len(read.time)} can be used. {_WHAT_TO_RECORD}")
        except InputError as error:
            raise error.within(recording.path) from None
        return with_plain_text(_overlay(result, entry, read), "summary", "notes")
