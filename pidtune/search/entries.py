"""Entries: candidates that were checked in full, the verdict on each, and how much slower one is than another."""

import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from pidtune.design import Design
from pidtune.design.parts import COST_TERMS
from pidtune.errors import InputError
from pidtune.gains import Candidates, Gains
from pidtune.quantities import units
from pidtune.simulation.assessment import INFEASIBLE, Metrics, ranking_values, worst_metrics
from pidtune.simulation.metrics import (
    BARE_ROTOR,
    EXCESS_ERROR,
    HELD_PEAKS,
    MARGINS,
    METRICS,
    OFF_TARGET,
    ON_THE_WAY,
    PEAKS_OVER_SPEED,
    ROOM_IN_THE_PLAY,
    SENSITIVITY_PEAKS,
    SIGNED_MARGINS,
    checked_limits,
    fragile_from,
    ranked_limits,
    violation,
)
from pidtune.simulation.problem import problem_of
from pidtune.simulation.readout import Run
from pidtune.simulation.runs import small_load_setup
from pidtune.simulation.scrutiny import scrutinised_by_case, with_checks
from pidtune.simulation.speed_sweep import required_current_peak

UNSAFE = ("unstable", "fragile", "noisy", "off-target", "overcurrent")
WILD_OVERSHOOT = 50.0  # %; the symmetric optimum's small step has 43.
_WILD_RIPPLE = 25.0  # % of the set speed. Less is what a coarse sensor gives a sound loop at a crawl.
_NOTABLE_RIPPLE = 2.0  # % of the set speed, rms.
_RIPPLES = ("current_ripple", "simulated_current_ripple")
_OVERSHOOTS = ("overshoot", "small_step_overshoot", "release_overshoot")
# For an unstable loop these grow without bound, or mean nothing.
_NEED_STABILITY = (
    *SENSITIVITY_PEAKS,
    *(name for name in MARGINS if name not in SIGNED_MARGINS),
    *("current_ripple", "small_step_overshoot", EXCESS_ERROR),
    *("dip", "recovery_time", "load_error", "deflection", "stiffness", "following_error", "hunting"),
    *("ripple_band", "sensitivity_in_range", ON_THE_WAY, BARE_ROTOR, "lost_motion", "chatter", "droop"),
    *OFF_TARGET,
)
_TOLD_BY_THE_PEAK = ("sensitivity_at_rest", "sensitivity_at_speed", "sensitivity_in_range", "torque_sensitivity")
EntryKind = Literal["algorithm", "baseline", "given", "alternative"]
_LABELS = {
    "fegeda": "FEGEDA",
    "de-eda": "DE/EDA",
    "ga": "GA",
    "de": "DE",
    "glide": "GLIDE",
    "symmetric-optimum": "Symmetric optimum",
    "textbook-cascade": "Textbook cascade",
    "ziegler-nichols": "Ziegler–Nichols",
    "compare": "Existing gains",
    "given": "Given gains",
    "pi": "Best PI",
    "calm": "Low overshoot",
    "refined": "Refined",
    "long-hold": "Long hold",
}
HAND, PINNED = "hand", "pinned"  # The names of the entries that the window adds to a result's.
NOTABLY_SLOWER = 1.5  # A factor.
_TIME_CONSTANTS_TO_RECOVER = 5  # The error falls to a tenth in 2.3, once it is past its peak.


def is_hunting(design: Design, metrics: Mapping[str, Any]) -> bool:
    """Whether the final error is mostly ripple, and not a speed or a position that is still on its way."""
    error = metrics.get(EXCESS_ERROR if EXCESS_ERROR in design.limits else "final_error")
    return bool(error and design.loop.unrest(metrics) > error)


def hunts(design: Design, metrics: Mapping[str, Any]) -> bool:
    """Whether a position hunts past its limit; or, with none, wider than its window."""
    if not (move := design.move):
        return False
    if "hunting" in design.limits:
        return bool((metrics.get("hunting") or 0) > design.limits["hunting"])
    return is_hunting(design, metrics) and metrics["hunting"] > 2 * move.tolerance


def ripples(design: Design, metrics: Mapping[str, Any]) -> bool:
    """Whether the speed's ripple is past its limit; or, with none, is notable and not just a speed on its way."""
    ripple, limit = metrics.get("speed_ripple") or 0, design.limits.get("speed_ripple")
    return ripple > (max(_NOTABLE_RIPPLE, metrics.get("final_error") or 0) if limit is None else limit)


def beyond_ripple(metrics: Mapping[str, Any], overshoot: str) -> float:
    """The part of one of the overshoots that the step itself causes, %."""
    return float((metrics.get(overshoot) or 0) - (overshoot == "overshoot") * (metrics.get("ripple_band") or 0))


def verdict_of(design: Design, metrics: Mapping[str, Any], missed: Collection[str]) -> str:
    """The worst that can be said: one of `UNSAFE`; else "overshoots", "aggressive", "uneven", "slow" or "safe"."""
    limits, peak = design.limits, metrics.get("max_sensitivity")
    if not metrics.get("stable"):
        return "unstable"
    highest = max(metrics.get(name) or 0 for name in (*SENSITIVITY_PEAKS, *PEAKS_OVER_SPEED))
    is_fragile = peak is None or highest > fragile_from(limits.get("max_sensitivity"))
    if is_fragile or any(name in missed for name in PEAKS_OVER_SPEED):
        return "fragile"
    if BARE_ROTOR in missed and (metrics[BARE_ROTOR] or math.inf) > ROOM_IN_THE_PLAY * limits[BARE_ROTOR]:
        return "fragile"
    ripple = design.loop.unrest(metrics)
    is_uneven = ("final_error" in missed or EXCESS_ERROR in missed) and is_hunting(design, metrics)
    if any(name in missed for name in _RIPPLES) or (is_uneven and ripple > _WILD_RIPPLE and not design.machine.cogging):
        return "noisy"
    if any(name in missed for name in OFF_TARGET):
        return "off-target"
    if "peak_current" in missed:
        return "overcurrent"
    unlimited = [name for name in _OVERSHOOTS[:2] if name not in limits]
    is_wild = any(beyond_ripple(metrics, name) > WILD_OVERSHOOT for name in unlimited)
    if is_wild or any(name in missed for name in _OVERSHOOTS):
        return "overshoots"
    if any(name in missed for name in (*HELD_PEAKS, *MARGINS)):
        return "aggressive"
    if is_uneven or ripples(design, metrics) or hunts(design, metrics):
        return "uneven"
    return "slow" if missed else "safe"


def is_a_users_name(name: str) -> bool:
    """Whether it is free for an optimiser of the user's own: none of our entries has it, as its name or its label."""
    taken = (*_LABELS, *(label.lower() for label in _LABELS.values()), HAND, PINNED)
    return name not in taken and not re.fullmatch(r"ga-\d+", name)


def label_of(name: str) -> str:
    """What people call an entry of this name."""
    return _LABELS.get(name) or name.replace("ga-", "GA alternative ")


class _ReadOnly(Mapping[str, Any]):
    """Unlike MappingProxyType, this can be sent to another process."""

    def __init__(self, items: Mapping[str, Any]) -> None:
        self._items = dict(items)

    def __getitem__(self, name: str) -> Any:
        return self._items[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __repr__(self) -> str:
        return repr(self._items)


@dataclass(frozen=True)
class Entry:
    """One set of gains and how it does.

    Attributes:
        name: The algorithm or rule that gave it.
        kind: "algorithm", "baseline" (a classical rule, or `[compare]`), "given" or "alternative".
        label: Its name for people.
        gains: The very gains that were checked.
        cost: The plain cost, in the worst case; None if the run diverged. Under a cost of your own it is None for
            unstable gains, and where that gave infinity.
        feasible: Whether the loop is stable, meets every limit, and passes the checks of its whole trace and long hold.
        evaluations: How many candidates the algorithm tried; 0 for the other kinds.
        metrics: Each in its worst case; None if it does not apply, or never came about. `docs/model.md` defines them.
            In percent of the set speed: `overshoot`, `small_step_overshoot`, `dip`, `release_overshoot`, `reversal`,
            `final_error`, `speed_ripple`, `ripple_band`, and the whole trace's `end_error`, `collapse` and `wrong_way`.
            In percent of the command's limit: `current_ripple` and
            `simulated_current_ripple`. In seconds: `rise_time`, `reach_time`, `settling_time` and `recovery_time`.
            `load_error` in rad, `peak_current` in A and `peak_voltage` in V. Of the linear loop: `stable`,
            `max_sensitivity`, `sensitivity_at_rest`, `measured_sensitivity`, `sensitivity_in_range`,
            `current_sensitivity`, `integral_corner`, `gain_margin_db`,
            `gain_margin_up_db`, `gain_margin_down_db`, `phase_margin_deg`, `bandwidth_hz` and `speed_bandwidth_hz`.
            A cascade adds `speed_gain_margin_db`, `speed_phase_margin_deg`, `position_gain_margin_db`,
            `position_phase_margin_deg` and `position_bandwidth_hz`. A P or PD adds `excess_error`, in percent.
            A position job's percentages are of the move. It adds
            `following_error`, `deflection` and `hunting`, in rad at the load; `stiffness`, in N·m/rad there;
            `sensitivity_at_speed`; a cascade's `position_sensitivity`; and with no integral, `droop`, in rad at the
            load. MTPA or field weakening adds `torque_sensitivity`; a run past the base speed,
            `weakening_sensitivity`; and a gear, `bare_rotor_sensitivity`. Backlash adds
            `lost_motion`, in rad at the load, and `chatter`, in percent of the command's limit. A rated current adds
            `rms_current`, in peak amps.
        missed: The metrics that are past their limits; "stable" if the loop is not.
        worst_case: With several corners or scenarios, the one that gave the cost and each metric.
        history: (evaluations, cost) as the best feasible cost fell; after a draft, at most 16 times.
        verdict: "unstable", "fragile", "noisy", "off-target" or "overcurrent", which are unsafe; "overshoots";
            "aggressive"; "uneven" or "slow", which are safe but violate a limit on the error or the pace; or "safe".
        cost_terms: What each term adds to the cost: error, effort, rise_time and overshoot. Your own has none.
        speed_range: The lowest and highest speed between which the gains hold, rad/s at the motor. The recommended
            gains, the nearest miss, the existing gains and given gains have one, unless they are unsafe.
        move_range: The same for a position job's shortest and longest move, rad at the load.

    Example:
        >>> entry = pidtune.simulate(job, gains).entry()
        >>> entry.verdict, round(entry.metrics["overshoot"], 1)
        ('safe', 5.6)
    """

    name: str
    kind: EntryKind
    label: str
    gains: Gains
    cost: float | None
    feasible: bool
    evaluations: int
    metrics: Mapping[str, Any]
    missed: tuple[str, ...]
    worst_case: Mapping[str, str]
    history: tuple[tuple[int, float], ...]
    verdict: str = ""
    cost_terms: Mapping[str, float] = field(default_factory=dict)
    speed_range: tuple[float, float] | None = None
    move_range: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        for name in ("metrics", "worst_case", "cost_terms"):
            object.__setattr__(self, name, _ReadOnly(getattr(self, name)))

    def to_dict(self) -> dict[str, Any]:
        """Its place in `result.json`."""
        return vars(self) | {
            "gains": {name: value for name, value in asdict(self.gains).items() if value is not None},
            "metrics": dict(self.metrics),
            "missed": list(self.missed),
            "worst_case": dict(self.worst_case),
            "history": [list(point) for point in self.history],
            "cost_terms": dict(self.cost_terms),
            "speed_range": self.speed_range and list(self.speed_range),
            "move_range": self.move_range and list(self.move_range),
        }


@dataclass(frozen=True, eq=False)
class Proposal:
    """A candidate, and where it came from."""

    name: str
    kind: EntryKind
    candidate: Candidates
    evaluations: int = 0
    history: tuple[tuple[int, float], ...] = ()
    label: str | None = None


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _worst_cases(design: Design, by_case: list[Metrics], worst: Metrics, index: int) -> dict[str, str]:
    speeds = {name: worst[f"speed_of.{name}"][index] for name in METRICS if f"speed_of.{name}" in worst}
    found = {name: f"at {units.show(speed, units.SPEED)}" for name, speed in speeds.items() if speed}
    if len(by_case) == 1:
        return found
    for case, metrics in zip(problem_of(design).cases, by_case, strict=True):
        for name in ("cost", *METRICS):
            if name in metrics and metrics[name][index] == worst[name][index]:
                found.setdefault(name, case.name)
    return found


def _cost_terms(by_case: list[Metrics], index: int) -> dict[str, float]:
    """Those of the costliest case, so that they add up to the cost. A user's own cost has none."""
    costliest = by_case[int(np.argmax([metrics["cost"][index] for metrics in by_case]))]
    if not math.isfinite(costliest["cost"][index]):
        return {}
    return {name: float(costliest[f"cost.{name}"][index]) for name in COST_TERMS if f"cost.{name}" in costliest}


class Ranked(NamedTuple):
    """An entry with its ranking value by the design's limits. That leaves out the check of the whole trace."""

    entry: Entry
    rank: float


def assess(
    design: Design, proposals: Sequence[Proposal], *, wanted: Collection[str] = METRICS, hold: float = 1.0
) -> list[Ranked]:
    """Each proposal's entry. It has at least the wanted metrics, and its hold is so many times the usual."""
    own, limits = ranked_limits(design), checked_limits(design)
    problem, candidates = problem_of(design), np.concatenate([each.candidate for each in proposals])
    by_case = scrutinised_by_case(problem, candidates, wanted, hold)
    worst = with_checks(problem, candidates, worst_metrics(by_case), limits)
    ranks = ranking_values(worst, own)
    if design.drive.has_current_loop and "current_sensitivity" in wanted:
        worst["current_sensitivity"] = np.full(len(proposals), required_current_peak(design))
    misses = {"stable": 1 - worst["stable"]}
    misses |= {name: violation(name, worst[name], limits[name]) for name in METRICS if name in limits and name in worst}
    found = []
    for index, proposal in enumerate(proposals):
        metrics = {name: _finite(worst[name][index]) if name in worst else None for name in METRICS}
        metrics |= {"stable": bool(metrics["stable"]), "droop": metrics["droop"] or None}
        if not design.drivetrain.rated_current:
            metrics["rms_current"] = None
        missed = tuple(name for name, amounts in misses.items() if amounts[index] > 0)
        if "max_sensitivity" in missed:  # One is enough to tell.
            missed = tuple(name for name in missed if name not in _TOLD_BY_THE_PEAK)
        if not metrics["stable"]:
            metrics |= dict.fromkeys(_NEED_STABILITY)
            missed = tuple(name for name in missed if name not in _NEED_STABILITY and name in ("stable", *own))
        entry = Entry(
            name=proposal.name,
            kind=proposal.kind,
            label=proposal.label or label_of(proposal.name),
            gains=design.gains_of(proposal.candidate),
            cost=_finite(worst["cost"][index]),
            feasible=bool(ranks[index] < INFEASIBLE) and not missed,
            evaluations=proposal.evaluations,
            metrics=metrics,
            missed=missed,
            worst_case=_worst_cases(design, by_case, worst, index),
            history=proposal.history,
            verdict=verdict_of(design, metrics, missed),
            cost_terms=_cost_terms(by_case, index),
        )
        found.append(Ranked(entry, float(ranks[index])))
    return found


def check_that_some_pass(design: Design, entries: Sequence[Entry]) -> None:
    """Gains that meet every limit, and yet have no cost, were ruled out by the user's own."""
    is_ruled_out = design.cost.own is not None and all(entry.cost is None or entry.missed for entry in entries)
    if is_ruled_out and any(not entry.missed for entry in entries):
        raise InputError(
            "Your cost function returned infinity for all the gains found that meet the job's limits. "
            "A penalty that grows would guide the search"
        )


def given_entry(
    design: Design, gains: Gains, name: str = "given", label: str | None = None, hold: float = 1.0
) -> Entry:
    """The entry of gains that a user gives. They are not rounded."""
    return assess(design, [Proposal(name, "given", design.candidate(gains), label=label)], hold=hold)[0].entry


def yardstick(entry: Entry) -> str:
    """The metric by which it takes a load."""
    return "deflection" if entry.metrics["deflection"] else "load_error"


def recovery_time(design: Design, entry: Entry) -> float | None:
    """Seconds. Where the scenario does not show it, from as long a run of the nominal linear loop as it takes."""
    if entry.metrics["recovery_time"] is not None or not entry.gains.ki or design.move:
        return entry.metrics["recovery_time"]
    case, gains = problem_of(design).cases[0], entry.gains
    slowest_mode = (gains.kp + case.loop.command_per_speed) / gains.ki
    duration = case.stimulus.duration + _TIME_CONSTANTS_TO_RECOVER * slowest_mode
    setup = small_load_setup(case.setup, duration, case.scales.load_torque)
    run = Run(setup, setup.chain.tuned(design.candidate(gains)), details=True)
    seconds = float(run.load_metrics(case.timeline.set_point)["recovery_time"][0])
    return seconds if math.isfinite(seconds) else None


def slowness(entry: Entry, reference: Entry) -> float | None:
    """Its `yardstick` over the reference's. With no load step, the ratio of the costs' error terms stands in."""
    for ours, theirs in (
        (entry.metrics[yardstick(entry)], reference.metrics[yardstick(entry)]),
        (entry.cost_terms.get("error"), reference.cost_terms.get("error")),
    ):
        if ours and theirs:
            return float(ours / theirs)
    return None


def is_slower(entry: Entry, reference: Entry | None) -> bool:
    return reference is not None and (slowness(entry, reference) or 0) >= NOTABLY_SLOWER
