"""Values that a job lacks: the estimates that it asks for, their tolerances, and advice on finding the rest."""

import math

from pidtune.errors import missing
from pidtune.findings.finding import note
from pidtune.job.motor import STAND_INS
from pidtune.job.notation import written_load
from pidtune.job.transcript import Transcript
from pidtune.messages import IDENTIFY, Mention, Message
from pidtune.quantities import units
from pidtune.quantities.numbers import number_and_unit
from plant_models import estimates
from plant_models.estimates import MOTOR_KINDS, Estimate

ESTIMATE = "estimate"
KINDS = ", ".join(MOTOR_KINDS)
_INDUCTANCES = ("inductance", "inductance_ll", "ld", "lq")
_GIMBAL_RESISTANCE = 2.0  # Ω. Few hobby motors other than gimbal motors have this much.
_WHERE = {
    "motor.resistance": "measure between two of the motor's wires, and give that as resistance_ll. "
    "A datasheet calls it terminal resistance",
    "motor.inductance": "measure between two wires with an LCR meter, and give that as inductance_ll. "
    "A datasheet calls it terminal inductance",
    "motor.flux": "give the motor's Kv, as in kv = \"270 rpm/V\", or a datasheet's kt, ke_ll or ke_phase",
    "motor.pole_pairs": 'count the magnets and give that as poles, or copy a listing\'s figure, as in poles = "12N14P"',
    "motor.inertia": Message("a datasheet calls it rotor inertia, and ", IDENTIFY, " fits the total inertia to a log"),
    "drive.dc_voltage": 'give the supply voltage, or a battery\'s cell count, as in "6S"',
    "drive.max_current": "give the drive's current limit, or the motor's peak current if that is lower",
}


def with_range(estimate: Estimate, dimension: units.Dimension) -> str:
    return f"{estimate.value:.2g} {dimension.symbol} ({estimate.low:.2g} to {estimate.high:.2g})"


def _is_asked(job: Transcript, name: str) -> bool:
    return str(job.table("motor").get(name)).strip().lower() == ESTIMATE


def _need(job: Transcript, purpose: str, *names: str) -> None:
    for name in names:
        if name not in job.table("motor"):
            choices = f". Choose from {KINDS}" if name == "kind" else ""
            job.reader.note(f"motor.{name}", None, missing(f"the estimate of {purpose} needs it{choices}"))


def _take(job: Transcript, name: str, estimate: Estimate | None) -> None:
    """Store an estimate in the job.

    If there is none, a problem has already been noted, and a dummy value stops the key from adding another.
    """
    motor = job.table("motor")
    motor[name] = float(f"{estimate.value:.3g}") if estimate else 1.0
    if estimate:
        job.spreads[name] = 1 / estimate.scatter, estimate.scatter
        motor["estimated"] = [*(job.value("motor.estimated") or ()), name]


def _rotor(job: Transcript) -> None:
    kind, mass, diameter = (job.value(f"motor.{name}") for name in ("kind", "mass", "diameter"))
    _need(job, "the inertia", "kind", "mass", *(["diameter"] if kind and MOTOR_KINDS[kind].inertia_ratio else []))
    _take(job, "inertia", estimates.rotor_inertia(kind, mass, diameter) if kind and mass else None)


def _load(job: Transcript) -> None:
    motor = job.table("motor")
    if "load_inertia" in motor and not _is_asked(job, "load_inertia"):
        if "load_shape" in motor:
            job.reader.note("motor.load_shape", motor["load_shape"], "load_inertia is given too: remove one")
        return
    names = ("load_shape", "load_mass", "load_diameter")
    if any(name in motor for name in ("load_inertia", *names)):
        _need(job, "the load's inertia", *names)
        given = [job.value(f"motor.{name}") for name in names]
        _take(job, "load_inertia", estimates.load_inertia(*given) if all(given) else None)


def _inductance(job: Transcript) -> None:
    motor, kind = job.table("motor"), job.value("motor.kind")
    asked = [name for name in _INDUCTANCES if _is_asked(job, name)]
    for name in asked:
        del motor[name]
    if given := [name for name in (*_INDUCTANCES, "ld_ll", "lq_ll") if name in motor]:
        job.reader.note(
            f"motor.{asked[0]}", ESTIMATE, f"{given[0]} is given, and is a better guess: use its value here"
        )
    _need(job, "the inductance", "kind")
    if not job.resistance:
        job.reader.note("motor.inductance", ESTIMATE, "this estimate needs the resistance")
    _take(job, "inductance", estimates.inductance(kind, job.resistance) if kind and job.resistance else None)


def _total_inertia_spread(job: Transcript) -> tuple[float, float]:
    inertias = {name: job.value(f"motor.{name}") or 0.0 for name in ("inertia", "load_inertia")}
    load = written_load(job)
    if not (load.stiffness or load.resonance or load.antiresonance):  # Above a resonance, only the rotor counts.
        inertias["rigid_load"] = load.inertia_at_motor
    low, high = (
        sum(inertia * job.spreads.get(name, (1, 1))[end] for name, inertia in inertias.items()) for end in (0, 1)
    )
    total = sum(inertias.values())
    return (low / total, high / total) if total else (1.0, 1.0)


def _tolerances(job: Transcript) -> None:
    spreads, tolerance = dict(job.spreads), job.table("tolerance")
    if spreads.pop("load_inertia", None) or "inertia" in spreads:
        spreads["inertia"] = _total_inertia_spread(job)
    for name, ends in spreads.items():
        if name in tolerance:
            continue
        low, high = tolerance[name] = [float(f"{end:.3g}") for end in ends]
        if not any(name in each for each in job.value("motor.estimated") or ()):
            job.findings.append(note("tolerance-taken", f"tolerance.{name}", name=name, low=low, high=high))


def _load_from_its_share(job: Transcript) -> None:
    """Convert a load inertia that is given as a percentage of the rotor's inertia, as on servo drives."""
    number, unit = number_and_unit(job.table("motor").get("load_inertia")) or (0.0, "")
    if unit and number >= 0 and units.is_unit_of(unit, units.PERCENT):
        share = number * units.si_factor(unit, units.PERCENT) / 100
        job.table("motor")["load_inertia"] = float(f"{share * (job.value('motor.inertia') or 0.0):.15g}")


def make_estimates(job: Transcript) -> None:
    if _is_asked(job, "inertia"):
        _rotor(job)
    _load_from_its_share(job)
    _load(job)
    if any(_is_asked(job, name) for name in _INDUCTANCES):
        _inductance(job)
    _tolerances(job)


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
    return f'Or write inertia = "{ESTIMATE}", which is good to a factor of 3 and needs the motor\'s {", ".join(needs)}'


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
    return f"The winding limits the current to about {sine:.2g} A, or {vector:.2g} A with space-vector modulation"


_OFFERS = {"motor.inertia": _inertia_offer, "motor.inductance": _inductance_offer, "drive.max_current": _current_offer}


def _gives(job: Transcript, name: str) -> bool:
    return any(form in job.table("motor") for form in (name, *STAND_INS.get(name, ())))


def _winding_gaps(job: Transcript) -> list[str]:
    axes = [axis for axis in ("ld", "lq") if not _gives(job, axis)]
    resistance, pole_pairs = ([] if _gives(job, name) else [name] for name in ("resistance", "pole_pairs"))
    return [*resistance, *(["inductance"] if len(axes) == 2 else axes), *pole_pairs]


def _dispensable(job: Transcript, gaps: list[str]) -> list[str]:
    """Return the missing constants that are not needed under an ideal current loop."""
    motor, firmware = job.table("motor"), job.firmware
    if job.value("drive.loop") not in (None, "foc"):
        return []
    has_flux_per_pole = any(name.startswith("flux") for name in motor)
    needs_poles = has_flux_per_pole or job.value("sensor.hall") or (firmware and firmware.units.count_in_erpm)
    return [name for name in gaps if name in ("resistance", "inductance") or (name == "pole_pairs" and not needs_poles)]


def _reason(job: Transcript, path: str, could_do_without: bool) -> str:
    firmware, offer = job.firmware, _OFFERS[path](job) if path in _OFFERS else ""
    own = firmware and next((name for name, each in firmware.units.own_names.items() if each.key == path), None)
    return missing(
        _WHERE.get(path, "the other axis has an inductance, so give this one too"),
        Mention("on the drive", f". The drive may have it as {own}") if own else "",
        f". {offer}" if offer else "",
        ". Or give drive.current_bandwidth, to tune without it" if could_do_without else "",
    )


def find_gaps(job: Transcript) -> None:
    """Note each missing constant, with advice on finding it.

    A job that gives a current bandwidth, or neither resistance nor inductance, may do without the winding's constants.
    """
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
        job.reader.note_gap(path, _reason(job, path, could_do_without))
