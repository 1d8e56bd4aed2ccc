"""Real motors, each with the source of its values."""

import difflib
import tomllib
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

from plant_models.parameters import MotorParameters


@dataclass(frozen=True)
class CatalogueMotor:
    """A motor and a drive that suits it.

    Attributes:
        key: Short name to type.
        name: Full name.
        parameters: The motor's constants.
        max_current: Current limit, peak A.
        max_current: Peak amps.
        rated_rpm: Rated speed, rpm, if one is known or assumed.
        assumed: The values that the source does not give.
        source: The source of the other values.

    Example:
        >>> plant_models.find_motor("hub").dc_voltage
        48.0
    """

    key: str
    name: str
    parameters: MotorParameters
    dc_voltage: float
    max_current: float
    rated_rpm: float | None
    assumed: tuple[str, ...]
    source: str


@cache
def catalogue() -> tuple[CatalogueMotor, ...]:
    """Return every motor in the catalogue, starting with the motor of Xu et al. (2014).

    Returns:
        The motors, with their constants in SI.

    Example:
        >>> plant_models.catalogue()[0].key
        'paper'
    """
    entries = tomllib.loads(files("plant_models").joinpath("catalogue.toml").read_text(encoding="utf-8"))
    return tuple(
        CatalogueMotor(
            key=key,
            name=entry["name"],
            parameters=MotorParameters(**entry["parameters"]),
            dc_voltage=entry["dc_voltage"],
            max_current=entry["max_current"],
            rated_rpm=entry.get("rated_rpm"),
            assumed=tuple(entry["assumed"]),
            source=entry["source"],
        )
        for key, entry in entries.items()
    )


def find_motor(name: str) -> CatalogueMotor:
    """Return the motor whose key is `name`, or the only one whose full name contains it, ignoring case.

    Returns:
        The motor, with its constants in SI.

    Raises:
        LookupError: If no motor matches, or several do.

    Example:
        >>> plant_models.find_motor("hub").parameters.pole_pairs
        15
    """
    wanted = name.strip().casefold()
    found = [motor for motor in catalogue() if wanted == motor.key] or [
        motor for motor in catalogue() if wanted in motor.name.casefold()
    ]
    if len(found) == 1:
        return found[0]
    keys = [motor.key for motor in found or catalogue()]
    near = [] if found else difflib.get_close_matches(wanted, keys, n=1)
    fix = f"did you mean {near[0]}?" if near else f"choose from {', '.join(keys)}"
    raise LookupError(f'{"several" if found else "no"} catalogue motors are called "{name}": {fix}')
