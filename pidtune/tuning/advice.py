"""What a user should know about a set of gains, in plain words."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from pidtune.analysis.position_loop import linear_loop
from pidtune.constants import TURN
from pidtune.controllers.sensor import Sensor
from pidtune.gains import Gains
from pidtune.job import Job, resolve
from pidtune.job.drive import OPTICAL_ECCENTRICITY
from pidtune.job.goals import PER_UNIT_NOTICE, has_weights_without_kind
from pidtune.search.choice import MOST_OVERSHOOT, is_unsafe_within_limits
from pidtune.search.entries import NOTABLY_SLOWER, Entry, given_entry
from pidtune.search.verdicts import FRAGILE_PEAK, UNSAFE
from pidtune.simulation.metrics import METRICS, shown
from pidtune.simulation.problem import problem_of
from pidtune.tuning.assumptions import assumptions
from pidtune.tuning.current_advice import fragile_current_loop, on_todays_current_loop
from pidtune.tuning.doubts import doubts
from pidtune.tuning.hazards import hazards
from pidtune.tuning.judgement import fault, judgement
from pidtune.tuning.measured import on_the_measurement
from pidtune.tuning.result import Advice, Level
from pidtune.tuning.ripple import cogging_left_out, noisier_than_today
from pidtune.tuning.violations import describe_violation, fix, in_case, likely_causes, worth_telling
from plant_models.linear import AT_REST

_ACTIVE_WITHIN = 0.03
_KD_MUST_BUY = 0.02
_NOTABLE_OVERSHOOT = 2.0  # %
_OVERSHOOT_OF_A_CASCADE = 10.0  # %
_USUAL_RIPPLE_LIMIT = 5.0  # %
_FINE_COUNTS, _COMMON_COUNTS = 2**32, 4096
_UNTRIED = "These gains have run only on a model. Try them first from an export with a low trial current."
_IF_THEY_WORK = (
    "Today's gains are unstable in this model. If they work on your drive, the job is wrong, most often by too "
    "little inertia or too much Kt: correct it before you load any of these."
)
_COARSE_COUNTS = 64  # With fewer, the wait for a count matters more than the ripple.


def _limits(job: Job, entry: Entry, was_searched: bool) -> Iterator[Advice]:
    is_only_cheapest = was_searched and is_unsafe_within_limits(resolve(job), entry)
    if is_only_cheapest:
        yield Advice("warning", f"The gains of least cost ({entry.label}) {fault(job, entry)}.", "verdict")
    if entry.feasible:
        active: dict[str | None, str] = {}  # By limit, since one may bound two metrics.
        for name, bound in resolve(job).limits.items():
            metric, value = METRICS[name], entry.metrics[name]
            if value is not None and abs(value - bound) <= _ACTIVE_WITHIN * bound:
                text = f"the {metric.label}{in_case(entry, name)}, at {metric.limit} = {shown(resolve(job).loop, name, bound)}"
                active.setdefault(metric.limit, text)
        if active:
            yield Advice("note", f"Active constraints: {'; '.join(active.values())}. Relax one for a lower cost.")
        elif was_searched:
            yield Advice("note", "No constraint is active: the cost's weights alone set these gains.")
        return
    if was_searched and not is_only_cheapest:
        opening = f"No gains were found that meet every limit. The nearest miss is {entry.label}."
        yield Advice("warning", " ".join([opening, *likely_causes(job, entry)]), "verdict")
    level: Level = "note" if entry.verdict == "slow" and not was_searched else "warning"
    for name in worth_telling(entry):
        text = describe_violation(job, entry, name)
        yield Advice(level, f"{text[0].upper()}{text[1:]}. {fix(job, entry, name)}")


def _inertia(job: Job, entry: Entry) -> Advice:
    motor, candidate = resolve(job).machine, resolve(job).candidate(entry.gains)
    slowest = min(scenario.scale for scenario in job.scenarios)
    outcomes, is_sensitive = [], False
    for factor in (0.5, 2.0):
        check = linear_loop(
            resolve(job).chain, motor.heavier(factor), slowest, AT_REST if job.position.move else None
        ).check(candidate)
        is_stable, peak = check["stable"][0], check["max_sensitivity"][0]
        outcomes.append(f"makes the sensitivity peak {peak:.2f}" if is_stable else "makes the loop unstable")
        is_sensitive |= not is_stable or peak > (job.limits.max_sensitivity or FRAGILE_PEAK)
    if is_sensitive and not job.tolerance.inertia:
        return Advice("note", f"The inertia may be wrong. Halving it {outcomes[0]}; doubling it {outcomes[1]}.", "risk")
    return Advice("note", f"Halving the inertia {outcomes[0]}; doubling it {outcomes[1]}.")


def ripple_with_encoder(
    job: Job, gains: Gains, counts_per_rev: int, eccentricity: float = OPTICAL_ECCENTRICITY
) -> float | None:
    """The nominal drive's current ripple, %, were it given this optical encoder; None if the loop would be unstable."""
    sensed = resolve(job).chain.with_block(
        Sensor(job.drive.sample_time, TURN / counts_per_rev, eccentricity=eccentricity)
    )
    check = linear_loop(sensed, resolve(job).machine, job.scenario.scale).check(resolve(job).candidate(gains))
    return float(100 * check["command_noise"][0] / job.drive.max_command) if check["stable"][0] else None


def _resolution(job: Job, entry: Entry) -> Iterator[Advice]:
    """The steps' ripple is inversely proportional to the counts, so one fine encoder tells of them all."""
    if job.sensor.kind != "ideal":
        return
    ripple, wobble = (ripple_with_encoder(job, entry.gains, _FINE_COUNTS, size) for size in (0, OPTICAL_ECCENTRICITY))
    if ripple is None or wobble is None:
        yield Advice("warning", "These gains need an ideal sensor: any encoder's delay makes them unstable.")
    elif wobble >= _USUAL_RIPPLE_LIMIT:
        text = (
            f"The sensor was taken as ideal. A usual encoder's eccentricity would ripple the current by {wobble:.2g}%."
        )
        yield Advice("note", f"{text} Add a [sensor] to tune for yours.", "risk")
    elif (counts := _FINE_COUNTS * ripple / math.sqrt(_USUAL_RIPPLE_LIMIT**2 - wobble**2)) < _COARSE_COUNTS:
        yield Advice("note", "The sensor was taken as ideal. Add a [sensor] to tune for yours.")
    else:
        yield Advice(
            "note",
            f"The sensor was taken as ideal. To keep the current ripple under {_USUAL_RIPPLE_LIMIT:g}%, these gains "
            f"need an optical encoder of {math.ceil(counts):,} counts per revolution or more "
            f"({math.ceil(math.log2(counts))} bits). Add a [sensor] to tune for yours.",
            "risk" if counts > _COMMON_COUNTS else "",
        )


def _overshoot(job: Job, entry: Entry) -> Iterator[Advice]:
    large, small = entry.metrics["overshoot"] or 0, entry.metrics["small_step_overshoot"] or 0
    if job.position.move:
        if job.position.is_parallel and small > _OVERSHOOT_OF_A_CASCADE:
            text = (
                f"A parallel PID overshoots a step of its target, here by {small:.0f}%: send it a profile, not steps."
            )
            yield Advice("note", text)
        return
    if max(large, small) > _NOTABLE_OVERSHOOT and job.controller.setpoint_weight != "tune":
        remedies = []
        if job.cost.kind == "relative" and job.cost.focus != "tracking":
            remedies.append('cost.focus = "tracking"')
        remedies.append("a ramp" if job.drive.firmware else 'setpoint_weight = "tune" if your firmware has one')
        yield Advice("note", f"For less overshoot, try {', or '.join(remedies)}.")


def _rivals(job: Job, entry: Entry, others: Sequence[Entry]) -> Iterator[Advice]:
    costs = {other.name: other.cost for other in others if other.feasible and other.cost}
    if not entry.feasible or entry.verdict in UNSAFE or not entry.cost:
        return
    least = min(costs.values())
    if "calm" in costs and entry.cost > least and entry.name == "calm":
        text = f"The cheapest gains were passed over, since they overshoot by more than {MOST_OVERSHOOT:g}%"
        text += " on a small step or on the move." if job.position.move else "."
        yield Advice("note", f'{text} To allow that, set cost.focus = "load".')
    elif entry.name == "pi":
        yield Advice("note", "A PI is as good as any PID that was found, so it is recommended.")
    elif "pi" in costs and entry.gains.kd and (excess := costs["pi"] / entry.cost - 1) > 0:
        worth = "A PI is nearly as good" if excess < _KD_MUST_BUY else "Kd is worth having"
        yield Advice("note", f'{worth}: the alternative "pi" costs {excess:.1%} more.')


def _passed_over(job: Job, entry: Entry, others: Sequence[Entry]) -> Iterator[Advice]:
    cheaper = [
        other
        for other in others
        if entry.feasible and is_unsafe_within_limits(resolve(job), other) and (other.cost or 0) < (entry.cost or 0)
    ]
    if cheapest := min(cheaper, key=lambda other: other.cost or 0, default=None):
        text = f"The gains of least cost ({cheapest.label}) were passed over, since they {fault(job, cheapest)}."
        yield Advice("note", text)


def _stiffer_today(job: Job, today: Entry, entry: Entry) -> Iterator[Advice]:
    name, verb = resolve(job).loop.giving_way, "deflect" if job.position.move else "dip"
    dips = today.metrics[name], entry.metrics[name]
    if dips[0] and dips[1] and dips[1] > NOTABLY_SLOWER * dips[0]:
        before, after = (shown(resolve(job).loop, name, dip) for dip in dips)
        text = f"Today's gains {verb} less under the load: {before}, against {after}."
        yield Advice("note", f'{text} If that matters most, set cost.focus = "load".')


def _today_without_feedforward(job: Job, today: Entry) -> Iterator[Advice]:
    """Today's gains are run under the job's law, but a drive is seldom given its inertia."""
    if not job.position.torque_feedforward or not (fed := today.metrics["following_error"]):
        return
    unfed = given_entry(resolve(job.with_values({"position.torque_feedforward": 0})), today.gains).metrics[
        "following_error"
    ]
    if unfed and unfed > NOTABLY_SLOWER * fed:
        with_it, without = (shown(resolve(job).loop, "following_error", error) for error in (fed, unfed))
        text = "Today's gains are shown with the job's torque feed-forward. If your drive has none today"
        yield Advice("note", f"{text}, its following error is {without}, and not {with_it}.", "bottleneck")


def _rounded_away(job: Job, others: Sequence[Entry]) -> Iterator[Advice]:
    for other in others:
        if job.position.move and other.name == resolve(job).loop.textbook and not other.gains.kp:
            yield Advice(
                "note", f"The textbook's Kd rounds to 0 in {job.drive.firmware}'s field, so it has no damping."
            )


def _today(job: Job, entry: Entry, others: Sequence[Entry]) -> Iterator[Advice]:
    for other in others:
        if other.name == "compare":
            reference = entry if entry.feasible and entry.verdict not in UNSAFE and entry is not other else None
            verdict = judgement(job, other, "The gains that you run today", reference, "the recommended ones")
            yield verdict
            yield from _today_without_feedforward(job, other)
            if other.verdict == "unstable":
                yield Advice("warning", _IF_THEY_WORK)
            elif reference and other.verdict not in UNSAFE and job.cost.kind == "relative" and job.cost.focus != "load":
                yield from _stiffer_today(job, other, reference)


def _overlap(job: Job) -> Iterator[Advice]:
    if any(case.has_early_load for case in problem_of(resolve(job)).cases):
        step, alone = (
            ("move", "deflection and recovery") if job.position.move else ("step", "dip, recovery and load error")
        )
        yield Advice(
            "note",
            f"The load comes before the {step} is over. Overshoot and settling are taken under it; {alone} "
            f"are those of the load alone, wherever the {step} would hide them.",
        )


def _edges(edges: Sequence[tuple[str, int]]) -> Iterator[Advice]:
    for name, side in edges:
        edge = "upper" if side > 0 else "lower"
        yield Advice("note", f"The answer sits on the {edge} edge of search.{name}: a wider range may do better.")


def _in_use(job: Job, entry: Entry) -> Iterator[Advice]:
    if job.drive.speed_filter == "tune" and entry.gains.speed_filter is not None:
        text = f"These values hold with a speed filter of {1000 * entry.gains.speed_filter:g} ms."
        yield Advice("note", f"{text} It is part of the design: set it together with the gains.")
    if entry.metrics["stable"]:
        yield from (*_resolution(job, entry), _inertia(job, entry), *_overlap(job), *cogging_left_out(job))
    if has_weights_without_kind(job.to_dict(defaults=False)):
        yield Advice("note", PER_UNIT_NOTICE)


def _of_the_firmware_and_the_run(job: Job, entry: Entry) -> list[Advice]:
    """A position loop's firmware comes first, since a wrong gear or a wrapped error makes the gains void."""
    first, second = (assumptions, hazards) if job.position.move else (hazards, assumptions)
    return [*first(job, entry), *second(job, entry), *(Advice("warning", text) for text in fragile_current_loop(job))]


def _with_one_main_risk(advice: list[Advice]) -> tuple[Advice, ...]:
    """It is the first warning; or, with none, the first doubt about the model."""
    risks = [remark for remark in advice if remark.level == "warning" and not remark.topic]
    risks += [remark for remark in advice if remark.topic == "risk"]
    if not risks:
        return (*advice, Advice("note", _UNTRIED, "risk"))
    return tuple(
        replace(remark, topic="risk" if remark is risks[0] else "") if remark in risks else remark for remark in advice
    )


def advise_on_search(
    job: Job, entry: Entry, others: Sequence[Entry], edges: Sequence[tuple[str, int]], findings: Sequence[Advice]
) -> tuple[Advice, ...]:
    """Advice on the leader. `others` are all that was found, and `edges` the ends of ranges that it is near."""
    advice = [
        *_limits(job, entry, was_searched=True),
        *doubts(job),
        *on_the_measurement(job, entry),
        *_of_the_firmware_and_the_run(job, entry),
        *_today(job, entry, others),
        *on_todays_current_loop(job),
        *findings,
        *noisier_than_today(entry, others),
        *_passed_over(job, entry, others),
        *_rivals(job, entry, others),
        *_rounded_away(job, others),
        *_in_use(job, entry),
        *_overshoot(job, entry),
        *_edges(edges),
    ]
    return _with_one_main_risk(advice)


def advise_on_given(job: Job, entry: Entry, textbook: Entry | None, without_kd: Entry | None) -> tuple[Advice, ...]:
    """Advice on gains that were not searched for. Their pace is set against the textbook's.

    `without_kd` is what would really run, where they have a Kd and the firmware has none.
    """
    rule = "the textbook cascade" if job.position.move else "the symmetric optimum"
    verdict = judgement(job, entry, "These gains", textbook, rule)
    if without_kd:
        opening = (
            f"{job.drive.firmware} has no derivative term, so it cannot run what is shown. With no Kd, these gains"
        )
        verdict = replace(judgement(job, without_kd, opening, textbook, rule), level="warning")
    risks = [*doubts(job), *on_the_measurement(job, entry), *_of_the_firmware_and_the_run(job, entry)]
    risks += on_todays_current_loop(job)
    limits = [*_limits(job, entry, was_searched=False)]
    ordered = [*limits, *risks] if entry.verdict in UNSAFE else [*risks, *limits]
    return _with_one_main_risk([verdict, *ordered, *_in_use(job, entry)])
