"""The order in which findings are told, and which of them is the verdict, the bottleneck or the main risk."""

from collections.abc import Iterable, Sequence

from pidtune.design.loop import Loop
from pidtune.findings.finding import Finding, note

_Ranks = tuple[str | tuple[str, ...], ...]  # Codes, the first first. Those in one tuple keep the order they came in.

_VERDICT: _Ranks = ("verdict", "verdict-without-kd")
_LIMITS: _Ranks = ("least-cost-is-unsafe", "active-limits", "no-active-limit", "nothing-feasible", "limit-violated")
_HOW_IT_WAS_READ = (
    *("tolerance-left-out", "battery", "rms-by-custom", "convention-settled", "at-the-motor", "behind-the-gear"),
    *("tolerance-taken", "firmware-remark", "unconfirmed-import", "typical-sensor-flaws", "shaft-taken-as-rigid"),
    *("gear-without-load", "measured-file", "filter-left-out", "current-loop-tuned", "profile-too-steep"),
    *("ilimit-too-small", "guessed-encoding"),
)
_DOUBTS: _Ranks = (
    *("unlikely-value", _HOW_IT_WAS_READ, "estimated-values", "unknown-values"),
    *("measured-gain-differs", "acts-above-measurement", "crosses-below-measurement"),
)
_HAZARDS: _Ranks = (
    *("faster-than-checked", "load-reverses-rotor", "starts-backwards", "large-overshoot"),
    *("large-small-step-overshoot", "recovery-outlasts-run", "hunts", "large-final-error", "near-instability"),
    *("large-current", "load-may-resonate", "bare-rotor-unstable", "bare-rotor-fragile", "id-is-not-zero"),
    *("stall-current", "no-edges-at-rest", "edges-too-rare", "turns-far-per-sample", "slips-into-detent"),
    *("observer-may-lose-rotor", "sensorless-start"),
)
_FIRMWARE: _Ranks = (
    *("no-command-filters", "below-lowest-speed", "ramp-not-held", "speed-filter-not-held", "current-ki-not-held"),
    *("other-gear", "error-wraps", "speed-limit-unknown", "trips-on-overspeed", "trips-on-overcurrent"),
    *("guessed-rate", "guessed-rate-may-fail", "ramp-left-out"),
)
_OTHER_LOOPS: _Ranks = (
    *("fragile-current-loop", "verdict-on-existing", "existing-without-feedforward", "existing-unstable"),
    *("existing-stiffer", "existing-current-loop-fragile", "existing-current-loop-differs"),
)
_REMARKS: _Ranks = (
    *("worth-measuring", "bottleneck", "notch-would-help", "notch-would-not-help", "speed-ripples"),
    *("noisier-than-existing", "cheapest-is-unsafe", "cheapest-overshoots", "pi-is-as-good", "pi-is-nearly-as-good"),
    *("kd-is-worth-having", "textbook-rounded-away", "filter-is-part-of-gains", "needs-ideal-sensor"),
    *("eccentricity-would-ripple", "ideal-sensor", "needs-fine-encoder", "needs-encoder", "inertia-may-be-wrong"),
    *("inertia-margin", "early-load", "cogging-left-out", "per-unit-cost", "parallel-pid-overshoots"),
    *("less-overshoot", "on-edge-of-range", "untried"),
)

_TOPICS = {
    **dict.fromkeys(("verdict", "verdict-without-kd", "verdict-on-existing"), "verdict"),
    **dict.fromkeys(("least-cost-is-unsafe", "nothing-feasible"), "verdict"),
    **dict.fromkeys(
        ("existing-without-feedforward", "worth-measuring", "bottleneck", "notch-would-help"), "bottleneck"
    ),
}
# With no warning, the first of these notes is the main risk.
_RISKY_NOTES = ("eccentricity-would-ripple", "needs-fine-encoder", "inertia-may-be-wrong")


def ranks(loop: Loop, *, limits_first: bool = True) -> dict[str, int]:
    """Every code, with its place.

    A position loop's firmware comes before its hazards, since a wrong gear or a wrapped error makes the gains void.
    """
    drive = (*_FIRMWARE, *_HAZARDS) if loop.controls == "position" else (*_HAZARDS, *_FIRMWARE)
    risks = (*_DOUBTS, *drive, *_OTHER_LOOPS)
    order = (*_VERDICT, *((*_LIMITS, *risks) if limits_first else (*risks, *_LIMITS)), *_REMARKS)
    return {code: place for place, tied in enumerate(order) for code in ((tied,) if isinstance(tied, str) else tied)}


def ranked(findings: Iterable[Finding], loop: Loop, *, limits_first: bool = True) -> list[Finding]:
    places = ranks(loop, limits_first=limits_first)
    return sorted(findings, key=lambda finding: places[finding.code])


def with_topics(findings: Sequence[Finding]) -> list[tuple[Finding, str]]:
    """Ranked findings, each with its topic: "verdict", "bottleneck", or none; and "risk" for just one of them."""
    risks = [each for each in findings if each.level == "warning" and each.code not in _TOPICS]
    risks += [each for each in findings if each.code in _RISKY_NOTES]
    if not risks:
        risks = [note("untried")]
        findings = [*findings, *risks]
    return [(each, "risk" if each is risks[0] else _TOPICS.get(each.code, "")) for each in findings]
