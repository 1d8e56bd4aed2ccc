"""`verify`: a result's gains on both engines, and the gap between their traces."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pidtune.arrays import Floats
from pidtune.design.loop import Loop
from pidtune.errors import refuse
from pidtune.gains import Candidates
from pidtune.job import resolve
from pidtune.job.job import runnable_design
from pidtune.progress import IsCancelled, Progress, checkpoint_for
from pidtune.search.entries import Entry
from pidtune.simulation.problem import PreparedCase, scenario_cases
from pidtune.simulation.runs import with_machine
from pidtune.simulation.trace import Trace, trace_case
from pidtune.tuning.result import Result

MAX_RMS_GAP, MAX_PEAK_GAP = 0.3, 1.0  # Percent of the set point.
MAX_VERIFIED_SAMPLES = 1_000_000
_NUDGE, _SCATTERS_IN_A_GAP = 1.0001, 4


@dataclass(frozen=True, eq=False)
class Verification:
    """The result of `verify`. The traces are those of the scenario where the engines differ most.

    Attributes:
        entry: The gains that were run.
        scenario: The index of the traces' scenario, counted from 0.
        rms_gap: The rms difference between the engines' speeds or positions, in percent of the set point. It is the
            largest value over the scenarios.
        peak_gap: The peak difference, in the same unit.
        scatter: The peak change in the kernel's own run when the inertia changes by 0.01%, in the same unit.
        kernel: The run of the compiled kernel, which tuning uses.
        reference: The run of `drive_system`.
        scale: The set point of which the gaps are percentages: a speed in rad/s, or a move in rad at the motor.

    Example:
        >>> checked = pidtune.verify(pidtune.simulate(short_job, gains))
        >>> checked.agrees, checked.peak_gap < 0.01
        (True, True)
    """

    entry: Entry
    scenario: int
    rms_gap: float
    peak_gap: float
    scatter: float
    kernel: Trace
    reference: Trace
    scale: float

    @property
    def agrees(self) -> bool:
        """Whether the gap is at most 0.3% rms and 1% at its peak."""
        return self.rms_gap <= MAX_RMS_GAP and self.peak_gap <= MAX_PEAK_GAP

    @property
    def summary(self) -> str:
        """A description of the difference between the engines, and of what it means."""
        gap = f"{self.rms_gap:.2g}% of the set point rms, and {self.peak_gap:.2g}% at the peak"
        if self.agrees:
            signals = "speeds" if self.kernel.position is None else "positions"
            return f"{self.entry.label}: the kernel and python-control agree. Their {signals} differ by {gap}."
        cause = "Do not rely on this result's metrics."
        if self.scatter > self.peak_gap / _SCATTERS_IN_A_GAP:
            cause = (
                f"The run itself is erratic: 0.01% more inertia changes it by {self.scatter:.2g}%. Sensor ripple or "
                "an oscillation causes this, so treat the metrics as approximate."
            )
        return (
            f"{self.entry.label}: the kernel and python-control differ by {gap}, above the limits of "
            f"{MAX_RMS_GAP:g}% and {MAX_PEAK_GAP:g}%. {cause}"
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the data that `pidtune verify --json` prints."""
        gaps = {"rms_gap": self.rms_gap, "peak_gap": self.peak_gap, "scatter": self.scatter}
        limits = {"max_rms_gap": MAX_RMS_GAP, "max_peak_gap": MAX_PEAK_GAP}
        return {"name": self.entry.name, "scenario": self.scenario, **gaps, **limits, "agrees": self.agrees}


def _gap(case: PreparedCase, one: Trace, other: Trace) -> Floats:
    """Return the difference between two traces at each sample, in percent of the set speed or of the move."""
    if one.position is not None and other.position is not None:
        gap = np.abs(one.position - other.position)
    else:
        gap = np.maximum(np.abs(one.speed - other.speed), np.abs(one.load_speed - other.load_speed))
    return 100 * gap / case.timeline.set_point


def _scatter(case: PreparedCase, candidate: Candidates, run: Trace) -> float:
    heavier = with_machine(case.whole, case.whole.motor.heavier(_NUDGE))
    return float(_gap(case, trace_case(replace(case, whole=heavier), candidate), run).max())


def verify(
    result: Result, *, name: str | None = None, progress: Progress | None = None, cancelled: IsCancelled | None = None
) -> Verification:
    """Rerun a result's gains on `drive_system`, in each scenario on the nominal motor, and compare with the kernel.

    This checks the simulation, and not whether the job describes the real drive.

    Args:
        result: A result of `tune` or `simulate`.
        name: The name of the entry to verify. The default is the best entry.
        progress: Called often with the samples done and their total.
        cancelled: Called often. Once it returns true, `Cancelled` is raised.

    Returns:
        The two traces and their gap.

    Example:
        >>> pidtune.verify(pidtune.simulate(short_job, gains)).rms_gap < 0.3
        True
    """
    from pidtune.simulation.python_control import reference_trace  # python-control is slow to load.

    job, entry, checkpoint = result.job, result.entry(name), checkpoint_for(cancelled)
    candidate = resolve(job).candidate(entry.gains)
    cases = [scenario_cases(runnable_design(job), index)[0] for index in range(len(job.scenarios))]
    total, done = sum(case.timeline.samples for case in cases), 0
    if total > MAX_VERIFIED_SAMPLES:
        reason = f"the runs have {total:,} samples, and at most {MAX_VERIFIED_SAMPLES:,} can be verified: shorten them"
        refuse("scenario.duration", job.scenario.duration, reason)

    def report(samples: int) -> None:
        checkpoint()
        if progress:
            progress(done + samples, total)

    runs, gaps = [], []
    for case in cases:
        kernel, reference = trace_case(case, candidate), reference_trace(case, candidate, report)
        runs.append((kernel, reference))
        gaps.append(_gap(case, kernel, reference))
        done += case.timeline.samples
    peaks = [float(gap.max()) for gap in gaps]
    worst, rms_gap = int(np.argmax(peaks)), max(float(np.sqrt(np.mean(gap**2))) for gap in gaps)
    kernel, reference = runs[worst]
    return Verification(
        entry,
        worst,
        rms_gap,
        peaks[worst],
        _scatter(cases[worst], candidate, kernel),
        kernel,
        reference,
        cases[worst].timeline.set_point,
    )


class Compared(NamedTuple):
    """One signal from both engines. `gap` is the kernel minus the reference, in percent of the set point."""

    name: str
    unit: str
    kernel: Floats
    reference: Floats
    gap: Floats


def compared(loop: Loop, checked: Verification) -> Compared:
    name, unit = loop.controls, loop.output_unit
    kernel, reference = getattr(checked.kernel, name), getattr(checked.reference, name)
    gap = 100 * (kernel - reference) / checked.scale
    return Compared(name, unit.symbol, kernel / unit.size, reference / unit.size, gap)
