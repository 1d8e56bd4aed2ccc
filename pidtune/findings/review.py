"""All the rules that look at one entry; and their findings in words, for those that need only some."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from pidtune.design import Design
from pidtune.design.loop import Loop
from pidtune.findings.finding import Finding
from pidtune.findings.firmware import on_the_firmware
from pidtune.findings.hazards import fragile_current_loop, hazards
from pidtune.findings.limits import on_the_limits, verdict_on, violated, violations
from pidtune.findings.model import on_the_model
from pidtune.findings.rank import ranked
from pidtune.findings.ripple import lasting_unrest
from pidtune.findings.rivals import on_the_existing_current_loop, on_the_rivals
from pidtune.findings.wording import sentence, words
from pidtune.search.choice import Standings
from pidtune.search.entries import Entry


def review(design: Design, entry: Entry, *, was_searched: bool) -> list[Finding]:
    """Of a search's leader, or of given gains. They are not yet ranked."""
    return [
        *on_the_limits(design, entry, was_searched=was_searched),
        *hazards(design, entry),
        *lasting_unrest(design, entry, was_searched=was_searched),
        *fragile_current_loop(design),
        *on_the_firmware(design, entry),
        *on_the_existing_current_loop(design),
        *on_the_model(design, entry),
    ]


def review_search(standings: Standings, edges: Sequence[tuple[str, int]]) -> list[Finding]:
    """`edges` are the ends of ranges that the leader is near."""
    design, leader = standings.design, standings.leader
    return [
        *review(design, leader, was_searched=True),
        *on_the_rivals(design, leader, standings.results + standings.alternatives, edges),
    ]


def review_given(design: Design, entry: Entry, textbook: Entry | None, without_kd: Entry | None) -> list[Finding]:
    """Their pace is set against the textbook's. `without_kd` is what would run on a firmware that has no Kd."""
    if without_kd and (firmware := design.drive.firmware):
        verdict = verdict_on("verdict-without-kd", design, without_kd, textbook, firmware=firmware.name)
        verdict = replace(verdict, level="warning")
    else:
        verdict = verdict_on("verdict", design, entry, textbook)
    return [verdict, *review(design, entry, was_searched=False)]


def sentences(findings: Iterable[Finding], loop: Loop) -> list[str]:
    """In the order of their rank."""
    return [str(sentence(finding, loop)) for finding in ranked(findings)]


def describe_violation(design: Design, entry: Entry, name: str) -> str:
    """A metric's value against its limit, to follow "the"."""
    return str(words(violated(design, entry, name), design.loop))


def describe_violations(design: Design, entry: Entry) -> str:
    """The same for every violated limit."""
    return "; ".join(words(each, design.loop) for each in violations(design, entry))
