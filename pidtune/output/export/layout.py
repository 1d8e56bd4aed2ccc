"""The comments of an export: a short heading above the settings, and the warnings and notes below them."""

import textwrap
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from pidtune import __version__
from pidtune.firmware.cautions import FIRST_STEPS
from pidtune.output.escaping import one_line
from pidtune.output.export.target import Deployment, Target
from pidtune.output.table import gains_text, law, shown_text
from pidtune.search.entries import UNSAFE, Entry

CHANGES_TITLE = "Against the imported configuration, old → new:"
_WIDTH = 100
_FIRST = "FIRST: "


def _what_follows(warnings: int) -> str:
    """Return a phrase for what stands below the settings, such as "the 3 warnings"."""
    return "the notes" if not warnings else "the warning" if warnings == 1 else f"the {warnings} warnings"


def _title(deployment: Deployment, target: Target, warnings: int) -> str:
    job, controls = deployment.job, deployment.design.loop.controls
    version = f" {job.drive.firmware_version}" if target.firmware and job.drive.firmware_version else ""
    kind = f"Trial {controls}" if deployment.in_full else controls.capitalize()
    return f"{kind}-loop gains for {target.title}{version}. Read {_what_follows(warnings)} below."


def _verdict(checked: Sequence[Entry]) -> Iterator[str]:
    if unsafe := [entry.verdict for entry in checked if entry.verdict in UNSAFE]:
        yield f'UNSAFE: the verdict on these gains is "{unsafe[0]}". Do not run a motor with them.'
    elif not all(entry.feasible for entry in checked):
        yield "NOT FEASIBLE: these gains violate a limit of the job."


def _first_steps(deployment: Deployment, target: Target) -> Iterator[str]:
    """Yield what to do before the settings are applied. A described drive's file says that in its notes."""
    if not (firmware := target.firmware):
        return
    if firmware.name in FIRST_STEPS:
        yield FIRST_STEPS[firmware.name]
    notes = firmware.file.notes if firmware.file else ()
    shown = [note for note in notes[:1] if len(_FIRST + note) <= _WIDTH]
    yield from shown
    if len(shown) < len(notes):
        yield f"Read the {'other ' * len(shown)}notes on this drive below."
    if deployment.in_full and not target.sets_current_limit:
        yield f"Limit the drive to {deployment.job.drive.max_current:.3g} A peak. This export cannot do that."


def heading(deployment: Deployment, target: Target, checked: Sequence[Entry], warnings: int) -> list[str]:
    """Return the title, and a line for each thing that the user must know before applying the settings.

    `checked` holds the gains as the target will run them at the full current, once for each way of rounding them.
    """
    unfinished = ["UNFINISHED: the search was stopped early."] * deployment.is_unfinished
    steps = (_FIRST + step for step in _first_steps(deployment, target))
    return [_title(deployment, target, warnings), *_verdict(checked), *unfinished, *steps]


def footing(
    deployment: Deployment, entry: Entry, target: Target, about: str, warnings: Sequence[str], changes: Sequence[str]
) -> list[list[str]]:
    """Return the blocks of paragraphs that follow the settings: the warnings, the notes, the origin, the changes."""
    job, design = deployment.job, deployment.design
    is_in_other_units = bool(design.form.settings) and not (target.firmware and target.firmware.file)
    origin = [
        f"In SI: {gains_text(design, replace(entry, gains=deployment.gains))}.",
        f"{law(design)}.",
        *([f"In {design.form.title}: {shown_text(design, deployment.gains)}."] * is_in_other_units),
        f"Job: {job.title or 'unnamed'}. Entry: {entry.label}. Written by pidtune {__version__}.",
    ]
    blocks = [
        [f"WARNING: {warning}" for warning in warnings],
        [about],
        origin,
        [CHANGES_TITLE, *changes] if changes else [],
    ]
    return [block for block in blocks if block]


def as_comments(paragraphs: Sequence[str], comment: Callable[[str], str]) -> str:
    """Return the paragraphs as wrapped comments. Lines are never broken inside a name such as --trial-current."""
    wrapper = textwrap.TextWrapper(_WIDTH, break_on_hyphens=False)
    return "".join(f"{comment(line)}\n" for paragraph in paragraphs for line in wrapper.wrap(one_line(paragraph)))
