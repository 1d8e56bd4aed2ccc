"""Entries, which are fully checked candidates: their verdicts, and how much slower one is than another."""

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
WILD_OVERSHOOT = 50.0  # %. The symmetric optimum's small step overshoots by 43%.
_WILD_RIPPLE = 25.0  # % of the set speed. A coarse sensor can give a well-tuned loop nearly this at a very low speed.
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
NOTABLY_SLOWER = 1.5  # The factor from which one entry counts as slower than another.
_TIME_CONSTANTS_TO_RECOVER = 5  # After its peak, the error falls to a tenth in 2.3 time constants.


def is_hunting(design: Design, metrics: Mapping[str, Any]) -> bool:
    """Return whether the final error is mostly ripple, rather than a speed or position that has not yet settled."""
    error = metrics.get(EXCESS_ERROR if EXCESS_ERROR in design.limits else "final_error")
    return bool(error and design.loop.unrest(metrics) > error)


def hunts(design: Design, metrics: Mapping[str, Any]) -> bool:
    """Return whether a position hunts beyond its limit or, if there is none, beyond the position tolerance."""
    if not (move := design.move):
        return False
    if "hunting" in design.limits:
        return bool((metrics.get("hunting") or 0) > design.limits["hunting"])
    return is_hunting(design, metrics) and metrics["hunting"] > 2 * move.tolerance


def ripples(design: Design, metrics: Mapping[str, Any]) -> bool:
    """Return whether the speed ripple exceeds its limit or, if there is none, is notable and not just a transient."""
    ripple, limit = metrics.get("speed_ripple") or 0, design.limits.get("speed_ripple")
    return ripple > (max(_NOTABLE_RIPPLE, metrics.get("final_error") or 0) if limit is None else limit)


def beyond_ripple(metrics: Mapping[str, Any], overshoot: str) -> float:
    """Return the part of an overshoot metric that is due to the step rather than to ripple, in percent."""
    return float((metrics.get(overshoot) or 0) - (overshoot == "overshoot") * (metrics.get("ripple_band") or 0))


def verdict_of(design: Design, metrics: Mapping[str, Any], missed: Collection[str]) -> str:
    """Return the worst verdict that applies: one of `UNSAFE`, "overshoots", "aggressive", "uneven", "slow" or
    "safe".
    """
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
    """Return whether a user's optimiser may take this name, which no built-in entry may have as its name or label."""
    taken = (*_LABELS, *(label.lower() for label in _LABELS.values()), HAND, PINNED)
    return name not in taken and not re.fullmatch(r"ga-\d+", name)


def label_of(name: str) -> str:
    """Return the display name of the entry with this name."""
    return _LABELS.get(name) or name.replace("ga-", "GA alternative ")


class _ReadOnly(Mapping[str, Any]):
    """A read-only mapping that, unlike MappingProxyType, can be sent to another process."""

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
    """One set of gains and its performance.

    Attributes:
        name: The algorithm or rule that gave the gains.
        kind: "algorithm", "baseline" (a classical rule, or `[compare]`), "given" or "alternative".
        label: The entry's display name.
        gains: The exact gains that were checked.
        cost: The cost in the worst case, with no penalty for violated limits. It is None if the run diverged. With
            your own cost function, it is None for unstable gains and where the function returned infinity.
        feasible: Whether the loop is stable, meets every limit, and passes the checks of its whole trace and long hold.
        evaluations: The number of candidates that the algorithm tried; 0 for the other kinds.
        metrics: The worst-case value of each metric, as `docs/model.md` defines it. A value is None if the metric does
            not apply, or if its event never happened.

            - In percent of the set speed, or of the move in a position job: `overshoot`, `small_step_overshoot`, `dip`,
              `release_overshoot`, `reversal`, `final_error`, `speed_ripple`, `ripple_band`, `end_error`, `collapse`
              and `wrong_way`. A P or PD controller adds `excess_error`.
            - In percent of the command's limit: `current_ripple` and `simulated_current_ripple`.
            - In seconds: `rise_time`, `reach_time`, `settling_time` and `recovery_time`.
            - `load_error` is in rad, `peak_current` in A and `peak_voltage` in V. A rated current adds `rms_current`,
              in peak amps.
            - From the linear loop: `stable`, `max_sensitivity`, `sensitivity_at_rest`, `measured_sensitivity`,
              `sensitivity_in_range`, `current_sensitivity`, `integral_corner`, `gain_margin_db`, `gain_margin_up_db`,
              `gain_margin_down_db`, `phase_margin_deg`, `bandwidth_hz` and `speed_bandwidth_hz`.
            - A position job adds `sensitivity_at_speed`, `stiffness` in N·m/rad at the load, and `following_error`,
              `deflection` and `hunting` in rad at the load. With no integral term it adds `droop`, in rad at the load.
            - A cascade adds `position_sensitivity`, `speed_gain_margin_db`, `speed_phase_margin_deg`,
              `position_gain_margin_db`, `position_phase_margin_deg` and `position_bandwidth_hz`.
            - MTPA or field weakening adds `torque_sensitivity`, and a run above the base speed adds
              `weakening_sensitivity`.
            - A gear adds `bare_rotor_sensitivity`. Backlash adds `lost_motion`, in rad at the load, and `chatter`, in
              percent of the command's limit.
        missed: The metrics that violate their limits, including "stable" if the loop is unstable.
        worst_case: The tolerance corner or scenario that gave the cost and each metric, if the job has several.
        history: An (evaluations, cost) pair for each fall of the best feasible cost. A draft leaves at most 16.
        verdict: The unsafe verdicts are "unstable", "fragile", "noisy", "off-target" and "overcurrent". The others are
            "overshoots", "aggressive", "uneven", "slow" and "safe". Gains that are "uneven" or "slow" are safe, but
            violate a limit on the error or on the speed of response.
        cost_terms: What each term adds to the cost: error, effort, rise_time and overshoot. Your own cost has no terms.
        speed_range: The lowest and highest speed between which the gains hold, rad/s at the motor. The recommended
            gains, the nearest miss, the existing gains and given gains have one, unless they are unsafe.
        move_range: The shortest and longest move between which a position job's gains hold, rad at the load.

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
        """Return the entry as it is written in `result.json`."""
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
    """Return the terms of the case with the highest cost, so that they sum to the cost. A user's cost has none."""
    costliest = by_case[int(np.argmax([metrics["cost"][index] for metrics in by_case]))]
    if not math.isfinite(costliest["cost"][index]):
        return {}
    return {name: float(costliest[f"cost.{name}"][index]) for name in COST_TERMS if f"cost.{name}" in costliest}


class Ranked(NamedTuple):
    """An entry with its ranking value under the design's limits, which ignores the check of the whole trace."""

    entry: Entry
    rank: float


def assess(
    design: Design, proposals: Sequence[Proposal], *, wanted: Collection[str] = METRICS, hold: float = 1.0
) -> list[Ranked]:
    """Return each proposal's entry, with at least the wanted metrics. `hold` multiplies the length of the long hold."""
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
        if "max_sensitivity" in missed:  # Report only one violated peak.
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
    """Raise `InputError` if the user's cost function ruled out all the gains that meet the job's limits."""
    is_ruled_out = design.cost.own is not None and all(entry.cost is None or entry.missed for entry in entries)
    if is_ruled_out and any(not entry.missed for entry in entries):
        raise InputError(
            "Your cost function returned infinity for all the gains found that meet the job's limits. "
            "Return a finite penalty that grows with the violation, to guide the search"
        )


def given_entry(
    design: Design, gains: Gains, name: str = "given", label: str | None = None, hold: float = 1.0
) -> Entry:
    """Return the entry for gains that a user gives, without rounding them."""
    return assess(design, [Proposal(name, "given", design.candidate(gains), label=label)], hold=hold)[0].entry


def yardstick(entry: Entry) -> str:
    """Return the name of the metric that measures the entry's disturbance rejection."""
    return "deflection" if entry.metrics["deflection"] else "load_error"


def recovery_time(design: Design, entry: Entry) -> float | None:
    """Return the recovery time in seconds. If the scenario does not show it, a longer run of the linear loop gives
    it.
    """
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
    """Return the ratio of the entry's `yardstick` to the reference's or, with no load step, that of their error
    terms.
    """
    for ours, theirs in (
        (entry.metrics[yardstick(entry)], reference.metrics[yardstick(entry)]),
        (entry.cost_terms.get("error"), reference.cost_terms.get("error")),
    ):
        if ours and theirs:
            return float(ours / theirs)
    return None


def is_slower(entry: Entry, reference: Entry | None) -> bool:
    return reference is not None and (slowness(entry, reference) or 0) >= NOTABLY_SLOWER
