"""All that a job lacks, each with where to find it."""

import math

from pidtune.firmware import FIRMWARES
from pidtune.job.estimates import ESTIMATE, KINDS, with_range
from pidtune.job.motor import STAND_INS
from pidtune.job.transcript import Transcript
from pidtune.quantities import units
from plant_models import estimates
from plant_models.estimates import MOTOR_KINDS

_GIMBAL_RESISTANCE = 2.0  # Ω. Few other hobby motors have as much.
_WHERE = {
    "motor.resistance": "measure between two of the motor's wires, and give that as resistance_ll. "
    "A datasheet calls it terminal resistance",
    "motor.inductance": "measure between two wires with an LCR meter, and give that as inductance_ll. "
    "A datasheet calls it terminal inductance",
    "motor.flux": 'give the Kv of the listing, as kv = "270 rpm/V"; or a datasheet\'s kt, ke_ll or ke_phase',
    "motor.pole_pairs": 'count the magnets, and give that as poles. A listing has them as in poles = "12N14P"',
    "motor.inertia": "a datasheet calls it rotor inertia, and `pidtune identify` fits it, load and all, to a log",
    "drive.dc_voltage": 'that of the supply, or a battery\'s cells, as in "6S"',
    "drive.max_current": "the drive's current limit, or the motor's peak current if that is lower",
}


def _likely_kind(job: Transcript) -> str:
    return job.value("motor.kind") or ("gimbal" if (job.resistance or 0) > _GIMBAL_RESISTANCE else "outrunner")


def _how_to_ask(job: Transcript, name: str) -> str:
    kind = "" if job.value("motor.kind") else f' and kind = "{_likely_kind(job)}"'
    return f'{name} = "{ESTIMATE}"{kind}'


def _inertia_offer(job: Transcript) -> str:
    kind, mass = _likely_kind(job), job.value("motor.mass")
    if estimate := mass and estimates.rotor_inertia(kind, mass, job.value("motor.diameter")):
        return f"Or write {_how_to_ask(job, 'inertia')}, for {with_range(estimate, units.INERTIA)}"
    needs = [name for name in ("mass", "diameter") if not job.value(f"motor.{name}")]
    if job.value("motor.kind") and not MOTOR_KINDS[kind].inertia_ratio:
        needs = ["mass"]
    elif not job.value("motor.kind"):
        needs.append(f"kind ({KINDS})")
    return f'Or write inertia = "{ESTIMATE}", good to a factor of 3, with the motor\'s {", ".join(needs)}'


def _inductance_offer(job: Transcript) -> str:
    if not job.resistance:
        return ""
    estimate = estimates.inductance(_likely_kind(job), job.resistance)
    return f"Or write {_how_to_ask(job, 'inductance')}, for {with_range(estimate, units.INDUCTANCE)}"


def _current_offer(job: Transcript) -> str:
    bus = job.value("drive.dc_voltage")
    if not bus or (job.resistance or 0) < _GIMBAL_RESISTANCE:
        return ""
    sine, vector = (bus / divisor / (job.resistance or 1) for divisor in (2, math.sqrt(3)))
    return f"This winding lets no more than about {sine:.2g} A flow ({sine:.2g} to {vector:.2g}, by the modulation)"


_OFFERS = {"motor.inertia": _inertia_offer, "motor.inductance": _inductance_offer, "drive.max_current": _current_offer}


def _gives(job: Transcript, name: str) -> bool:
    return any(form in job.table("motor") for form in (name, *STAND_INS.get(name, ())))


def _winding_gaps(job: Transcript) -> list[str]:
    axes = [axis for axis in ("ld", "lq") if not _gives(job, axis)]
    resistance, pole_pairs = ([] if _gives(job, name) else [name] for name in ("resistance", "pole_pairs"))
    return [*resistance, *(["inductance"] if len(axes) == 2 else axes), *pole_pairs]


def _dispensable(job: Transcript, gaps: list[str]) -> list[str]:
    """Those that an ideal current loop can do without."""
    motor, firmware = job.table("motor"), FIRMWARES.get(job.value("drive.firmware"))
    if job.value("drive.loop") not in (None, "foc"):
        return []
    has_flux_per_pole = any(name.startswith("flux") for name in motor)
    needs_poles = has_flux_per_pole or job.value("sensor.hall") or (firmware and firmware.units.count_in_erpm)
    return [name for name in gaps if name in ("resistance", "inductance") or (name == "pole_pairs" and not needs_poles)]


def _reason(job: Transcript, path: str) -> str:
    firmware = FIRMWARES.get(job.value("drive.firmware"))
    parts = [f"missing: {_WHERE.get(path, 'the other axis has one')}"]
    if own := firmware and next((name for name, each in firmware.units.own_names.items() if each.key == path), None):
        parts.append(f"The drive may have it as {own}")
    return ". ".join(filter(None, [*parts, _OFFERS[path](job) if path in _OFFERS else ""]))


def find_gaps(job: Transcript) -> None:
    """A job that gives a current bandwidth, or nothing at all of its winding, may do without what that lacks."""
    if not all(isinstance(job.tables.get(section, {}), dict) for section in ("motor", "drive")):
        return
    gaps = _winding_gaps(job)
    dispensable = _dispensable(job, gaps)
    if _gives(job, "flux") and ("current_bandwidth" in job.table("drive") or {"resistance", "inductance"} <= set(gaps)):
        gaps = [name for name in gaps if name not in dispensable]
        if dispensable:
            job.table("motor")["unknown"] = dispensable
    paths = [f"motor.{name}" for name in gaps + [name for name in ("flux", "inertia") if not _gives(job, name)]]
    paths += [f"drive.{name}" for name in ("dc_voltage", "max_current") if name not in job.table("drive")]
    for path in paths:
        could_do_without = path.removeprefix("motor.") in dispensable and _gives(job, "flux")
        otherwise = ". Or give drive.current_bandwidth, to tune without it" if could_do_without else ""
        job.reader.note_gap(path, _reason(job, path) + otherwise)
