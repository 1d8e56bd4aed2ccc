"""What `overlay` gives."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from pidtune.arrays import Floats
from pidtune.job import Job
from pidtune.overlaying.shape import Shape
from pidtune.search.entries import Entry

Verdict = Literal["agrees", "disagrees", "cannot tell"]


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
