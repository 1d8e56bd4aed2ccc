"""Findings that compare the leader with the existing gains and with the other gains that were found."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from pidtune.design import Design
from pidtune.design.error_measures import IAE
from pidtune.findings.finding import Finding, note, part, warning
from pidtune.findings.hazards import current_loop_fault
from pidtune.findings.limits import fault, verdict_on
from pidtune.loops import ParallelPid
from pidtune.search.choice import BEST_PI, CALM, EXISTING, LONG_HOLD, MOST_OVERSHOOT, is_unsafe_within_limits
from pidtune.search.entries import NOTABLY_SLOWER, UNSAFE, Entry, given_entry, is_slower, slowness, yardstick
from pidtune.simulation.current_response import current_loops
from pidtune.simulation.metrics import EXCESS_ERROR
from pidtune.simulation.own_cost import name_of

_KD_MUST_BUY = 0.02
_NOTABLE_OVERSHOOT, _OVERSHOOT_OF_A_CASCADE = 2.0, 10.0  # %
_NOTABLY_NOISIER, _AUDIBLE_RIPPLE = 1.25, 0.05  # A factor, and a percentage of the command's limit.
_FAR_SLOWER = 10  # A factor. If the textbook gains are unsafe, safe gains may be several times slower.
_ALIKE_WITHIN = 0.1  # The relative difference between the gains of two current loops.


def existing_entry(entries: Iterable[Entry]) -> Entry | None:
    return next((entry for entry in entries if entry.name == EXISTING), None)


def noisier_than_existing(entry: Entry, others: Sequence[Entry]) -> Iterator[Finding]:
    """Warn if `others` includes the existing gains, and those put less noise into the command."""
    existing, ripple = existing_entry(others), entry.metrics["current_ripple"]
    before = existing.metrics["current_ripple"] if existing else None
    if before is not None and ripple and ripple > max(_NOTABLY_NOISIER * before, _AUDIBLE_RIPPLE):
        key = "limits.max_current_ripple"
        yield warning("noisier-than-existing", key, ripple=ripple, existing=before, limit=max(before, 0.01))


def on_the_existing_current_loop(design: Design) -> Iterator[Finding]:
    if not design.drive.existing_current_pi:
        return
    ours, existing = current_loops(design)
    if fault := current_loop_fault(existing.max_sensitivity, existing.top_speed):
        yield note("existing-current-loop-fragile", fault=fault)
    pairs = zip(ours.gains["q"], existing.gains["q"], strict=True)
    if not all(math.isclose(*pair, rel_tol=_ALIKE_WITHIN) for pair in pairs):
        yield warning("existing-current-loop-differs", "drive.current_kp")


def _on_the_existing_gains(design: Design, existing: Entry, leader: Entry) -> Iterator[Finding]:
    reference = leader if leader.feasible and leader.verdict not in UNSAFE and leader is not existing else None
    yield verdict_on("verdict-on-existing", design, existing, reference)
    if existing.verdict == "unstable":
        yield warning("existing-unstable", "motor.inertia")
    elif reference and existing.verdict not in UNSAFE and design.cost.is_relative and design.cost.focus != "load":
        name = design.loop.giving_way
        before, after = existing.metrics[name], reference.metrics[name]
        if before and after and after > NOTABLY_SLOWER * before:
            yield note("existing-stiffer", "cost.focus", metric=name, existing=before, value=after)


def _on_the_choice(design: Design, leader: Entry, others: Sequence[Entry]) -> Iterator[Finding]:
    """Report why gains of lower cost were passed over, and how much Kd lowers the cost."""
    unsafe = (other for other in others if is_unsafe_within_limits(design, other))
    cheaper = [other for other in unsafe if (other.cost or 0) < (leader.cost or 0)]
    if cheapest := min(cheaper, key=lambda other: other.cost or 0, default=None):
        yield note("cheapest-is-unsafe", label=cheapest.label, fault=fault(design, cheapest))
    if leader.verdict in UNSAFE or not leader.cost:
        return
    costs = {other.name: other.cost for other in others if other.feasible and other.cost}
    if leader.name == LONG_HOLD:
        yield note("cheapest-failed-the-hold")
    elif leader.name == CALM and leader.cost > min(costs.values()):
        yield note("cheapest-overshoots", "cost.focus", limit=MOST_OVERSHOOT)
    elif leader.name == BEST_PI:
        yield note("pi-is-as-good")
    elif BEST_PI in costs and leader.gains.kd and (excess := costs[BEST_PI] / leader.cost - 1) > 0:
        yield note("pi-is-nearly-as-good" if excess < _KD_MUST_BUY else "kd-is-worth-having", excess=excess)


def _on_overshoot(design: Design, leader: Entry) -> Iterator[Finding]:
    large, small = leader.metrics["overshoot"] or 0, leader.metrics["small_step_overshoot"] or 0
    if isinstance(design.loop, ParallelPid) and small > _OVERSHOOT_OF_A_CASCADE and EXCESS_ERROR not in design.limits:
        yield note("parallel-pid-overshoots", "position.profile", overshoot=small)
    if not design.move and max(large, small) > _NOTABLE_OVERSHOOT and not design.search.varies("setpoint_weight"):
        remedies = [part("focus-on-tracking")] * (design.cost.is_relative and design.cost.focus != "tracking")
        remedies.append(part("a-ramp" if design.drive.firmware else "a-setpoint-weight"))
        yield note("less-overshoot", remedies=remedies)


def _on_an_own_cost(design: Design, leader: Entry, others: Sequence[Entry]) -> Iterator[Finding]:
    """Warn if a user's own cost chose slow gains, since neither it nor a default limit need demand fast recovery."""
    yield note("own-cost", name=name_of(design.cost.own))
    textbook = next((other for other in others if other.name == design.loop.textbook), None)
    if not (leader.feasible and textbook and textbook.metrics["stable"]):
        return
    ours, theirs = leader, textbook
    if not leader.metrics[yardstick(leader)]:  # With no load step, use the relative cost, which simulates its own.
        usual = replace(design, cost=replace(design.cost, kind="relative", error=1.0, measure=IAE, own=None))
        ours, theirs = (given_entry(usual, entry.gains, hold=0) for entry in (leader, textbook))
    if is_slower(ours, theirs) and (textbook.verdict not in UNSAFE or (slowness(ours, theirs) or 0) > _FAR_SLOWER):
        yield warning("own-cost-is-slow", ratio=slowness(ours, theirs), reference=textbook.label)


def on_the_rivals(
    design: Design, leader: Entry, others: Sequence[Entry], edges: Sequence[tuple[str, int]]
) -> Iterator[Finding]:
    """Compare the leader with all the `others`. `edges` are the ends of the search ranges that it is near."""
    if existing := existing_entry(others):
        yield from _on_the_existing_gains(design, existing, leader)
    if design.cost.own is not None:
        yield from _on_an_own_cost(design, leader, others)
    yield from noisier_than_existing(leader, others)
    if leader.feasible:
        yield from _on_the_choice(design, leader, others)
    firmware, textbook = design.drive.firmware, (other for other in others if other.name == design.loop.textbook)
    if firmware and design.move and any(not other.gains.kp for other in textbook):
        yield note("textbook-rounded-away", firmware=firmware.name)
    yield from _on_overshoot(design, leader)
    for name, side in edges:
        yield note("on-edge-of-range", f"search.{name}", name=name, edge="upper" if side > 0 else "lower")
