"""Candidates are rounded before they are judged, so that the gains that are loaded are the gains that were checked."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from pidtune.arrays import Floats
from pidtune.controllers.position_pid import cascade_gains, parallel_gains
from pidtune.errors import InputError
from pidtune.firmware import FIRMWARES
from pidtune.firmware.values import GainUnits, Hardware
from pidtune.job import Job
from pidtune.job.job import job_hardware
from pidtune.parameters import GAIN_NAMES, Candidates, values_of
from pidtune.quantities.numbers import rounded

_POWERS_OF_TEN = np.array([float(10**power) for power in range(23)])  # All that a double holds exactly.


def _to_digits(values: Floats, digits: int, rounding: Any = np.rint) -> Floats:
    """Values, not negative, to so many significant digits: the very doubles that their printed forms give."""
    shift = np.minimum(digits - 1 - np.floor(np.log10(np.maximum(values, 1e-20))).astype(np.intp), 22)
    up, down = _POWERS_OF_TEN[np.maximum(shift, 0)], _POWERS_OF_TEN[np.maximum(-shift, 0)]
    return rounding(values * up / down) * down / up


def three_digits(values: Floats, rounding: Any = np.rint) -> Floats:
    return _to_digits(values, 3, rounding)


def _hold_parallel(
    candidates: Candidates, units: GainUnits, hardware: Hardware, held_gains: Callable[[Hardware, Floats], Floats]
) -> None:
    """It is the parallel PID's gains that are stored. Of the two cascades that give them, each keeps to its own."""
    factors = np.array(units.factors)[:, None]
    held = held_gains(hardware, factors * np.array(parallel_gains(values_of(candidates)))) / factors
    is_slower = candidates["position_kp"] * candidates["kp"] < candidates["ki"]
    for index, gains in enumerate(held.T.tolist()):
        terms = cascade_gains(*gains)
        if is_slower[index] and terms["kp"]:
            terms |= {"ki": terms["position_kp"] * terms["kp"], "position_kp": terms["ki"] / terms["kp"]}
        for name, value in terms.items():
            candidates[name][index] = rounded(value, 9)


def holding(job: Job) -> Callable[[Candidates], Candidates]:
    """A function that moves candidates, in place, to the nearest that the job's firmware can hold."""
    if not job.drive.firmware:
        return lambda candidates: candidates
    firmware, hardware = FIRMWARES[job.drive.firmware], job_hardware(job)
    units: GainUnits | None = None
    is_parallel = job.position.is_parallel
    units_of = firmware.units.parallel if is_parallel else firmware.units.speed
    with suppress(InputError):  # Without a board's values its units are unknown, and the export checks the rounding.
        units = units_of(hardware) if units_of else None

    def as_held(candidates: Candidates) -> Candidates:
        if job.drive.speed_filter == "tune":
            candidates["speed_filter"] = firmware.ranges.speed_filters(hardware, candidates["speed_filter"])
        if units and is_parallel and firmware.ranges.parallel_gains:
            _hold_parallel(candidates, units, hardware, firmware.ranges.parallel_gains)
        elif units and firmware.ranges.speed_gains:
            native = np.zeros((len(GAIN_NAMES), len(candidates)))
            terms = [term for term in zip(GAIN_NAMES, units.places, units.factors, strict=True) if term[2]]
            for name, place, factor in terms:
                native[place] = candidates[name] * factor
            native = firmware.ranges.speed_gains(hardware, native)
            for name, place, factor in terms:
                candidates[name] = _to_digits(native[place] / factor, 7)
        return candidates

    return as_held
