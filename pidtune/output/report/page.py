"""The report's parts in their order, with its look, its advice and its plots."""

from base64 import b64encode
from collections.abc import Iterator

from pidtune import __version__
from pidtune.job import Job, resolve
from pidtune.output.figures.album import Pictures, pictures, sheets
from pidtune.output.headline import other_advice
from pidtune.output.markup import PAGE_END, Markup, joined, page_start, tag
from pidtune.output.report.gains import all_entries, answer_part, before_and_after, margins
from pidtune.output.report.inputs import assumed, assumed_part, job_part
from pidtune.output.text import one_line
from pidtune.tuning.result import Result

_STYLE = """\
@page { margin: 14mm 13mm 16mm; @bottom-right { content: counter(page) " of " counter(pages); font: 8pt sans-serif; } }
body { max-width: 62em; margin: 2em auto; padding: 0 1em; line-height: 1.4; overflow-wrap: break-word; }
h1 { margin: 0; font-size: 1.8em; }
h2 { margin: 1.5em 0 .5em; font-size: 1.25em; border-bottom: 2px solid #0072b2; }
h3, caption { margin: .8em 0 .2em; font-size: 1em; }
h2, h3 { break-after: avoid; }
p, ul { margin: .5em 0; }
li { margin: .25em 0; }
tr, li, figure, .whole, .abreast > * { break-inside: avoid; }
table { font-variant-numeric: tabular-nums; }
th, td { padding: .15em .6em; }
thead th { vertical-align: bottom; border-bottom-color: #888; }
th:first-child { padding-left: 0; text-align: left; }
tbody th { font-weight: normal; }
.abreast { display: flex; flex-wrap: wrap; gap: .8em 2.5em; }
.gains td:nth-child(2) { font-weight: bold; }
.gains :is(th, td):last-child { text-align: left; }
.entries { width: 100%; font-size: .9em; }
.sections { columns: 21em; column-gap: 3em; }
.sections div { break-inside: avoid; overflow: hidden; }
.sections table { width: 100%; }
.sections td { overflow-wrap: anywhere; }
.verdict { padding: .4em .8em; border-left: 5px solid; font-size: 1.1em; font-weight: bold; }
.risk { font-weight: bold; }
.good { color: #00694d; }
.warning { color: #8a5a00; }
.error { color: #b3261e; }
.aside, figcaption { color: #555; font-size: .9em; }
figure { margin: 1em 0; }
img { display: block; width: 100%; }
@media print { body { max-width: none; margin: 0; padding: 0; font-size: 9pt; } }
"""

# In the order shown.
_CAPTIONS = {
    "responses": "The run on the nominal plant.",
    "small-step": "A step too small to saturate the drive. Saturation hides overshoot.",
    "bode": "The nominal open loop, cut at the command, and its sensitivity.",
    "nyquist": "The nominal loop round −1. The sensitivity limit forbids the shaded area, at every tolerance.",
    "bode-position": "The outer position loop, with the speed loop closed.",
    "nyquist-position": "The outer loop round −1.",
    "current-loop": "The current loop, which all the gains share.",
}


def _is_shown(name: str, scenario: int) -> bool:
    """The linear loops differ little from one scenario to the next, and the margins are the worst of all."""
    return name == "responses" or (name in _CAPTIONS and not scenario)


def _plots(job: Job, drawn: Pictures) -> Iterator[Markup]:
    for name, words in _CAPTIONS.items():
        for scenario in range(len(job.scenarios)):
            if _is_shown(name, scenario) and (picture := drawn.get((name, scenario))):
                has_several = len(job.scenarios) > 1 and name != "current-loop"
                caption = f"{words} In {resolve(job).stimuli[scenario].name}." if has_several else words
                source = Markup(f"data:image/png;base64,{b64encode(picture).decode()}")
                yield tag("figure", tag("img", src=source, alt=words), tag("figcaption", caption))


def _advice(result: Result, are_warnings: bool) -> Markup:
    """With the answer and the assumptions, this holds every remark."""
    told = [] if are_warnings else list(map(one_line, assumed(result)))
    texts = [text for text, is_warning in other_advice(result) if is_warning == are_warnings and text not in told]
    if not texts:
        return Markup()
    items = tag("ul", *(tag("li", text) for text in texts), kind="warning" if are_warnings else "")
    return tag("section", tag("h2", "Warnings" if are_warnings else "Advice"), items)


def _origin(job: Job, was_searched: bool) -> str:
    how = f"Tuned with seed {job.search.seed}" if was_searched else "Given gains, checked with no search"
    return f"{resolve(job).loop.controls.capitalize()} loop. {how}. Report by pidtune {__version__}."


def report_page(result: Result, drawn: Pictures | None = None) -> str:
    """The page's HTML. It needs no other file, no network and no script.

    Args:
        result: What `tune` or `simulate` gave, with any hand-tuned and pinned gains among its alternatives.
        drawn: Its pictures, if they have been drawn already.
    """
    job, title = result.job, result.job.title or "Tuning report"
    was_searched = any(entry.kind == "algorithm" for entry in result.results)
    if drawn is None:
        drawn = pictures((sheet for sheet in sheets(result) if _is_shown(sheet.name, sheet.scenario)), job.title)
    parts = [
        tag("h1", title),
        tag("p", _origin(job, was_searched), kind="aside"),
        answer_part(result),
        _advice(result, are_warnings=True),
        before_and_after(result),
        margins(result),
        _advice(result, are_warnings=False),
        tag("section", tag("h2", "Plots"), *_plots(job, drawn)),
        all_entries(result),
        assumed_part(result),
        job_part(job, was_searched),
    ]
    return page_start(f"{title} – pidtune", _STYLE) + joined(parts) + PAGE_END
