"""Reviews that apply all the rules to an entry, and helpers that turn selected findings into text."""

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
    """Return the unranked findings on a search's leader, or on given gains."""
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
    """Return the findings on a search. `edges` are the ends of the search ranges that the leader is near."""
    design, leader = standings.design, standings.leader
    return [
        *review(design, leader, was_searched=True),
        *on_the_rivals(design, leader, standings.results + standings.alternatives, edges),
    ]


def review_given(design: Design, entry: Entry, textbook: Entry | None, without_kd: Entry | None) -> list[Finding]:
    """Return the findings on given gains, whose speed of response is compared with that of the textbook baseline.

    `without_kd` is the entry that would run on a firmware that has no derivative term.
    """
    if without_kd and (firmware := design.drive.firmware):
        verdict = verdict_on("verdict-without-kd", design, without_kd, textbook, firmware=firmware.name)
        verdict = replace(verdict, level="warning")
    else:
        verdict = verdict_on("verdict", design, entry, textbook)
    return [verdict, *review(design, entry, was_searched=False)]


def sentences(findings: Iterable[Finding], loop: Loop) -> list[str]:
    """Return the text of each finding, in order of rank."""
    return [str(sentence(finding, loop)) for finding in ranked(findings)]


def describe_violation(design: Design, entry: Entry, name: str) -> str:
    """Describe a metric's value against its limit, in a clause that can follow "the"."""
    return str(words(violated(design, entry, name), design.loop))


def describe_violations(design: Design, entry: Entry) -> str:
    """Describe every violated limit, in clauses joined by semicolons."""
    clauses = (words(each, design.loop) for each in violations(design, entry))
    return "; ".join(f"the {clause.removeprefix('the ')}" for clause in clauses)
