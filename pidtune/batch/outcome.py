"""Tuning one row. This is all that runs on a worker, which may be another machine with other files."""

import hashlib
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import pidtune
import plant_models
from pidtune import __version__
from pidtune.batch.remarks import Remark
from pidtune.batch.rows import Row
from pidtune.batch.summary import IN_LOAD_UNITS, OF_THE_CURRENT_LOOP, RANGE_ENDS
from pidtune.design import Design
from pidtune.errors import InputError
from pidtune.files import json_text
from pidtune.findings.limits import likely_causes
from pidtune.findings.review import describe_violations
from pidtune.findings.wording import words
from pidtune.job import Job, resolve
from pidtune.output.answer import answer
from pidtune.output.headline import headline
from pidtune.output.implied import is_of_interest
from pidtune.output.sketch import response_sketch
from pidtune.output.table import (
    SHOWN,
    has_only_least_cost,
    law,
    loop_columns,
    margins_to_show,
    metric_column,
    shown_columns,
)
from pidtune.progress import IsCancelled, on_one_core
from pidtune.search.entries import Entry
from pidtune.simulation.current_response import current_loops
from pidtune.tuning.result import Advice, Result
from pidtune.tuning.tuner import tune


@dataclass(frozen=True)
class Outcome:
    """The result of tuning a row, or its error."""

    # The status, the remarks, and the best entry's values under their names in `summary.csv`.
    summary: dict[str, Any] = field(default_factory=dict)
    sketch: str = ""  # Its response, as SVG.
    result_text: str = ""  # Its `result.json`; empty after an error.


def failure(message: str) -> Outcome:
    return Outcome({"status": "error", "remarks": [Remark("error", "", message)]})


def _is_for_the_summary(remark: Advice) -> bool:
    return remark.level == "warning" or remark.topic in ("verdict", "bottleneck") or remark.code == "per-unit-cost"


def _of_the_position_loop(design: Design, entry: Entry) -> dict[str, Any]:
    if not design.loop.structure:
        return {}
    found: dict[str, Any] = {gain.name: gain.value(entry) for gain in loop_columns(design)}
    for (name, unit), heading in IN_LOAD_UNITS.items():
        if (column := metric_column(design.loop, name)).unit == unit:
            found[heading] = column.value(entry)
    return found | {"structure": design.loop.structure}


def _of_the_current_loop(job: Job) -> dict[str, Any]:
    if not is_of_interest(job) or not (loops := current_loops(resolve(job))):
        return {}
    values = loops[0].to_dict()
    return {heading: values[name] for name, heading in OF_THE_CURRENT_LOOP.items()}


def _in_its_own_units(result: Result, entry: Entry) -> dict[str, float]:
    """Return a described drive's settings, or else the gains in the units that the job chose."""
    design = resolve(result.job)
    if not (design.form.settings or (design.drive.firmware and design.drive.firmware.file)):
        return {}
    if (found := answer(result, entry)).why_si or (
        found.firmware and design.drive.firmware and not design.drive.firmware.file
    ):
        columns = [each for each in shown_columns(design, [entry.gains]) if each.setting]
        return {SHOWN + each.heading: value for each in columns if (value := each.value(entry)) is not None}
    return {
        SHOWN + row.name + f" ({row.unit})" * bool(row.unit): float(row.value)
        for row in found.gains
        if row.value != "–"
    }


def _repeated_margins(design: Design, entry: Entry) -> dict[str, None]:
    """Return None for each margin that repeats another, so that the summary leaves its column out."""
    return dict.fromkeys({"gain_margin_up_db", "speed_bandwidth_hz"} - set(margins_to_show(design, [entry])))


def _ends_of_ranges(entry: Entry) -> dict[str, float | None]:
    ranges = ((names, getattr(entry, name) or (None, None)) for name, names in RANGE_ENDS.items())
    return {name: end for names, ends in ranges for name, end in zip(names, ends, strict=True)}


def _summary(result: Result) -> dict[str, Any]:
    job, design, entry = result.job, resolve(result.job), result.entry(result.nearest_miss)
    remarks = [Remark(each.level, each.code, each.text) for each in result.advice if _is_for_the_summary(each)]
    if not entry.feasible:
        standing = "have only the least cost" if has_only_least_cost(result, entry) else "are only the nearest miss"
        causes = (words(cause, design.loop) for cause in likely_causes(design, entry))
        text = " ".join([f"These gains {standing}: {describe_violations(design, entry)}.", *causes])
        remarks = [Remark("infeasible", "", text)]
    return {
        "status": "ok" if entry.feasible else "infeasible",
        "remarks": remarks,
        "cost": entry.cost,
        "algorithm": entry.name,
        "law": law(design),
        "verdict": entry.verdict,
        "cost_kind": job.cost.kind,
        "error_measure": job.cost.error_measure,
        "headline": ". ".join(headline(result)[:2]) if entry.feasible else "",
        **{f"cost_of_{name}": term for name, term in entry.cost_terms.items()},
        **vars(entry.gains),
        **{name: value for name, value in entry.metrics.items() if name not in OF_THE_CURRENT_LOOP.values()},
        **_repeated_margins(design, entry),
        **_in_its_own_units(result, entry),
        **_ends_of_ranges(entry),
        **_of_the_position_loop(design, entry),
        **_of_the_current_loop(job),
    }


@cache
def build() -> str:
    """Return the version with a digest of the code and its data, since the model may change within a version."""
    digest = hashlib.sha256()
    for folder in (Path(package.__file__ or "").parent for package in (pidtune, plant_models)):
        files = [path for path in folder.rglob("*") if path.suffix in (".py", ".toml", ".txt")]
        for path in sorted(files, key=Path.as_posix):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))  # A checkout on Windows is the same code.
    return f"{__version__}+{digest.hexdigest()[:12]}"


def tune_row(row: Row, wanted_build: str, cancelled: IsCancelled | None = None) -> Outcome:
    """Tune a row. A bad row returns a failed outcome, and does not raise."""
    if wanted_build != build():
        return failure(f"{row.place}: a worker has pidtune {build()}, not {wanted_build}: install the same on all")
    try:
        with on_one_core():
            result = tune(row.job(), cancelled=cancelled)
    except InputError as error:
        return failure(row.located(error))
    return Outcome(_summary(result), response_sketch(result), json_text(result.to_dict()))
