"""Exports to a described drive: the job as that drive will run it, and the existing settings under its names."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from pidtune.errors import InputError
from pidtune.firmware import Firmware
from pidtune.firmware.conversion import GAIN_PARTS
from pidtune.firmware.described import SPEED_FILTERS, gain_parts
from pidtune.firmware.drive_file import DriveFile
from pidtune.job import Job, resolve
from pidtune.job.drive import job_hardware
from pidtune.job.drive_files import firmware_of, is_described_by
from pidtune.job.existing_gains import existing_gains
from pidtune.job.own_gains import entered_ratio
from pidtune.job.paths import get_value, twins_of
from pidtune.output.export.target import Deployment
from pidtune.tuning.result import Result

_OF_THE_RATES = ("drive.sample_time", "drive.speed_sample_time", "drive.current_bandwidth")
_OF_A_HOST = ("position.sample_time", "position.delay")


def is_the_jobs_own(job: Job, file: DriveFile) -> bool:
    return is_described_by(firmware_of(job.drive), file)


def _written_by_the_export(tuned: Deployment, file: DriveFile) -> dict[str, float]:
    """Return the tuned value of each key for which the drive has a setting that can hold it."""
    share, scaling = tuned.job.position.speed_feedforward, job_hardware(tuned.job).scaling
    keys = [
        ("controller.torque_filter", "torque_filter", "lag", tuned.torque_filter),
        *(("drive.speed_filter", part, "lag", tuned.speed_filter) for part in SPEED_FILTERS),
        ("position.speed_feedforward", "feedforward", "share", share),
    ]
    return {
        path: value
        for path, part, name, value in keys
        for setting in file.settings(scaling, part)
        if value is not None and math.isfinite(exact := float(setting.exact({name: value}))) and setting.fits(exact)
    }


def described_settings(as_written: Job, tuned: Deployment, firmware: Firmware, file: DriveFile) -> dict[str, Any]:
    """Return the keys that move a complete job to this drive. The user's keys override the drive's defaults."""
    if is_the_jobs_own(as_written, file):
        return {}
    written, law, position = as_written.to_dict(defaults=False), firmware.law, as_written.position
    defaults = {**law.defaults, **(law.position_defaults if position.move else {})}
    paths = [*defaults, *(_OF_THE_RATES if defaults.keys() & _OF_THE_RATES[:2] else ())]
    paths += _OF_A_HOST if file.is_a_host else ()
    settings = dict.fromkeys(path for path in paths if all(get_value(written, twin) is None for twin in twins_of(path)))
    settings |= _written_by_the_export(tuned, file)
    settings |= dict.fromkeys(("compare", "saved", "search", "drive.firmware_version", "controller.show_in"))
    settings |= {f"board.{name}": None for name in as_written.board.model_extra or ()}
    is_parallel = bool(position.move) and law.position["position.structure"] == "parallel"
    has = set(file.terms("parallel" if is_parallel else "speed") or "pid")
    own = "pid" if position.is_parallel and as_written.controller.has_integral else as_written.controller.terms
    terms = "".join(term for term in own if term in has and (term != "d" or is_parallel or not position.is_parallel))
    if position.move:
        settings |= {"position.derivative": None, "position.saturation": None} if not is_parallel else {}
        settings["position.structure"] = law.position["position.structure"]
    if "i" not in terms and get_value(written, "limits.max_final_error") is None:
        settings |= dict.fromkeys(("limits.max_final_error", "limits.min_integral_corner"))
    named = {"drive.firmware": firmware.name, "drive.descriptions": [[firmware.name, file.text]]}
    return settings | named | {"controller.terms": ("pi" if "i" in terms else "pd") if is_parallel else terms}


def old_settings(result: Result, as_run: Job, file: DriveFile) -> Mapping[str, str]:
    """Return the job's existing gains as the drive's settings, under the drive's existing inertia ratio."""
    job, today = result.job, existing_gains(result.job.compare)
    if not today or job.position.structure != as_run.position.structure:
        return {}
    scaling, form, found = job_hardware(as_run).scaling, resolve(as_run).form, dict[str, str]()
    ratio = entered_ratio(job.to_dict(defaults=False).get("compare", {}), file)
    parts = gain_parts(file, job.position.structure, as_run.position.is_in_a_host)
    with suppress(InputError):  # The export itself reports a missing board value.
        for setting in file.settings(scaling, *(part for part in parts if part in GAIN_PARTS), entered_ratio=ratio):
            found |= setting.texts(form.value(setting, today))
    lags = {"torque_filter": job.compare.torque_filter, **dict.fromkeys(SPEED_FILTERS, job.compare.speed_filter)}
    others = {part: {"lag": lag} for part, lag in lags.items() if lag is not None}
    for part, values in (others | ({} if ratio is None else {"inertia": {"ratio": ratio}})).items():
        for setting in file.settings(scaling, part):
            found |= setting.texts(float(setting.exact(values)))
    return found
