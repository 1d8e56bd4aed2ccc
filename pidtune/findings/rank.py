"""The order in which findings are reported, and which of them is the verdict, the bottleneck or the main risk."""

from collections.abc import Iterable, Sequence

from pidtune.findings.finding import Finding, note
from pidtune.search.entries import UNSAFE, Entry

_Ranks = tuple[str | tuple[str, ...], ...]  # Codes by rank. The codes in an inner tuple share one rank.

_VERDICT: _Ranks = ("verdict", "verdict-without-kd")
_UNFINISHED: _Ranks = ("unfinished-search",)  # Always the main risk, since it qualifies every other finding.
_LIMITS: _Ranks = ("least-cost-is-unsafe", "active-limits", "no-active-limit", "nothing-feasible", "limit-violated")

# The groups of risks follow, starting with those most likely to do harm.
# The real drive or machine is not the one that was simulated.
_VOID: _Ranks = (
    *("unlikely-value", "estimate-in-doubt", "existing-unstable", "measured-gain-differs", "other-gear"),
    *("no-command-filters", "other-mtpa", "no-field-weakening", "error-wraps", "speed-filter-not-held"),
    *("no-gravity-feedforward", "guessed-rate-may-fail", "beyond-its-range"),
)
# A loop may turn unstable in ordinary use.
_INSTABILITY: _Ranks = (
    *(
        "short-of-asked-range",
        "faster-than-checked",
        "near-instability",
        "fragile-current-loop",
        "fragile-when-fast",
        "mtpa-would-raise-gain",
        "load-may-resonate",
    ),
    *("acts-above-measurement", "needs-ideal-sensor", "unconfirmed-import", "existing-current-loop-differs"),
    *("ramp-under-a-host", "rate-moved", "lags-assumed"),
)
# The motor draws too much current, trips the drive, or moves where it was not commanded to.
_DAMAGE: _Ranks = (
    *("chatters", "holding-overheats", "ripple-overheats", "both-overheat"),
    *("large-current", "trips-on-overcurrent", "trips-on-overspeed", "speed-limit-unknown", "load-reverses-rotor"),
    *("starts-backwards", "observer-may-lose-rotor", "below-lowest-speed", "large-overshoot", "stall-current"),
    *("id-is-not-zero", "fails-when-fast", "fails-on-a-longer-move", "profile-jumps", "bare-rotor-unstable"),
)
_UNREST: _Ranks = ("estimate-is-biased", "hunts", "speed-ripples")
_OF_UNREST = {
    "excess_error",
    "final_error",
    "end_error",
    "hunting",
    "speed_ripple",
    "settling_time",
    "recovery_time",
    "collapse",
}
# The drive performs worse than the results show.
_SHORTFALL: _Ranks = (
    *("window-within-play", "droops-far"),
    *("no-edges-at-rest", "hunts-at-rest", "slips-into-detent", "large-final-error", "fragile-when-slow"),
    *("fails-when-slow", "short-of-rated-speed", "noisy-when-fast", "noisy-when-slow"),
    *("fails-on-a-shorter-move", "large-small-step-overshoot", "recovery-outlasts-run", "bare-rotor-fragile"),
    *("turns-far-per-sample", "ramp-not-held", "current-ki-not-held", "sensorless-start", "noisier-than-existing"),
    "own-cost-is-slow",
)
_HOW_IT_WAS_READ = (
    *("tolerance-left-out", "battery", "rms-by-custom", "convention-settled", "at-the-motor", "behind-the-gear"),
    *("tolerance-taken", "firmware-remark", "typical-sensor-flaws", "shaft-taken-as-rigid"),
    *(
        "gear-without-load",
        "measured-file",
        "measured-gap",
        "filter-left-out",
        "current-loop-tuned",
        "profile-too-steep",
    ),
    *("ilimit-too-small", "guessed-encoding", "stiffness-assumed", "filter-not-described", "decimal-comma"),
    *(
        "terms-as-typed",
        "gain-taken-at",
        "ratio-taken-as-right",
        "ratio-differs",
        "read-at-its-rate",
        "held-as-nearest",
        "current-loop-as-held",
    ),
)
# Something is unknown, but there is no sign that it does harm.
_DOUBTS: _Ranks = (
    *(_HOW_IT_WAS_READ, "estimated-values", "unknown-values", "crosses-below-measurement", "guessed-rate"),
    *("ramp-left-out", "out-of-reach", "other-weakening", "drive-evidence"),
)
_EXISTING: _Ranks = (
    *("verdict-on-existing", "existing-range", "existing-without-feedforward", "existing-stiffer"),
    "existing-current-loop-fragile",
)
_REMARKS: _Ranks = (
    "own-cost",
    *("range", "play-holds-back", "play-costs-nothing", "worth-measuring", "bottleneck", "notch-would-help"),
    *("notch-would-not-help", "at-top-of-range", "gain-in-hertz", "cheapest-is-unsafe"),
    *("cheapest-failed-the-hold", "cheapest-overshoots", "pi-is-as-good", "pi-is-nearly-as-good"),
    *("kd-is-worth-having", "textbook-rounded-away", "filter-is-part-of-gains"),
    *("eccentricity-would-ripple", "ideal-sensor", "needs-fine-encoder", "needs-encoder", "inertia-may-be-wrong"),
    *("inertia-margin", "early-load", "halls-bias-speed", "cogging-left-out", "per-unit-cost"),
    *("parallel-pid-overshoots", "less-overshoot", "on-edge-of-range", "untried"),
)

_TOPICS = {
    **dict.fromkeys(("verdict", "verdict-without-kd", "verdict-on-existing"), "verdict"),
    **dict.fromkeys(("least-cost-is-unsafe", "nothing-feasible"), "verdict"),
    "range": "range",
    **dict.fromkeys(
        ("existing-without-feedforward", "play-holds-back", "worth-measuring", "bottleneck", "notch-would-help"),
        "bottleneck",
    ),
}
# With no warning, the first of these notes is the main risk.
_RISKY_NOTES = ("eccentricity-would-ripple", "needs-fine-encoder", "inertia-may-be-wrong")


def ranks(entry: Entry | None = None) -> dict[str, int]:
    """Return the rank of every code among the findings on an entry.

    A violated limit comes first if it makes the gains unsafe, or if it left a search with no gains to recommend. If the
    violation is due to ripple or hunting, the finding that names the cause is more useful and comes before it.
    """
    risks = ("needs-tight-gear", *_VOID, *_INSTABILITY, *_DAMAGE, *_UNREST, *_SHORTFALL, *_DOUBTS, *_EXISTING)
    order = (*_LIMITS, *risks)
    if entry and entry.kind == "given" and entry.verdict not in UNSAFE:
        order = (*risks, *_LIMITS)
    elif entry and entry.missed and set(entry.missed) <= _OF_UNREST:
        order = (*_UNREST, *order)
    places: dict[str, int] = {}
    for place, tied in enumerate((*_VERDICT, *_UNFINISHED, *order, *_REMARKS)):
        for code in (tied,) if isinstance(tied, str) else tied:
            places.setdefault(code, place)
    return places


def ranked(findings: Iterable[Finding], entry: Entry | None = None) -> list[Finding]:
    places = ranks(entry)
    return sorted(findings, key=lambda finding: places[finding.code])


def with_topics(findings: Sequence[Finding]) -> list[tuple[Finding, str]]:
    """Pair each ranked finding with its topic: "verdict", "range", "bottleneck" or "". Exactly one gets "risk"."""
    risks = [each for each in findings if each.level == "warning" and each.code not in _TOPICS]
    risks += [each for each in findings if each.code in _RISKY_NOTES]
    if not risks:
        risks = [note("untried")]
        findings = [*findings, *risks]
    return [(each, "risk" if each is risks[0] else _TOPICS.get(each.code, "")) for each in findings]
