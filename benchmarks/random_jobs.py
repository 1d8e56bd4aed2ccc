"""Seeded jobs that combine the features of real machines: a drive, a motor and sensor that suit it, and a load."""

import math
from typing import Any

import numpy as np

from pidtune.constants import RPM
from pidtune.job.template import catalogue_tables
from plant_models import CatalogueMotor, find_motor

Tables = dict[str, Any]

_SERVOS = ("paper", "estun", "baldor", "kollmorgen", "teknic", "linix", "hurst", "siemens", "traction")
_HOBBY = ("odrive", "mj5208", "cheetah", "be8108", "mn4004", "dji")
_DIRECT = ("hub", "hoverboard", "gimbal", "st-kit")  # Wheels and gimbals, which have no gear.
_ENCODERS: tuple[Tables, ...] = ({"counts_per_rev": 2000}, {"counts_per_rev": 4096}, {"counts_per_rev": 10000})
_MAGNETS: tuple[Tables, ...] = ({"bits": 12}, {"bits": 14})
_HALLS, _OBSERVER = {"hall": True}, {"sensorless": True}
# The usual motors and sensors of each firmware.
_DRIVES: dict[str, tuple[tuple[str, ...], tuple[Tables, ...]]] = {
    "": ((*_SERVOS, *_HOBBY), (*_ENCODERS, {"bits": 17}, {})),
    "cmsis": ((*_SERVOS, *_HOBBY), (*_ENCODERS, *_MAGNETS)),
    "simplefoc": ((*_HOBBY, *_DIRECT, *_DIRECT[2:]), (*_MAGNETS, _ENCODERS[0], _HALLS)),
    "odrive": ((*_HOBBY, *_DIRECT[:2], "teknic"), (*_ENCODERS[1:], _MAGNETS[1], _HALLS)),
    "vesc": ((*_HOBBY, *_DIRECT[:2]), (*_MAGNETS, _HALLS, _OBSERVER)),
    "moteus": (_HOBBY, _MAGNETS[1:]),
    "st-mcsdk": ((*_SERVOS[:7], "st-kit"), (*_ENCODERS[:2], _HALLS, _OBSERVER)),
}
_TOLERANCES = {"inertia": [0.75, 1.4], "flux": [0.9, 1.05], "resistance": [0.9, 1.4], "dc_voltage": [0.85, 1.0]}


class _Dice:
    def __init__(self, seed: int) -> None:
        self._random = np.random.default_rng(seed)

    def one_of(self, *choices: Any) -> Any:
        return choices[self._random.integers(len(choices))]

    def happens(self, probability: float) -> bool:
        return bool(self._random.random() < probability)

    def size(self, least: float, most: float) -> float:
        """Draw a value from a log-uniform distribution, rounded to three digits."""
        return float(f"{least * (most / least) ** self._random.random():.3g}")


def _load(dice: _Dice, motor: CatalogueMotor) -> Tables:
    if dice.happens(0.3):
        return {}
    gear = 1 if motor.key in _DIRECT else dice.one_of(1, 1, 4, 9, 25)
    load = {"gear_ratio": gear, "inertia": motor.parameters.inertia * gear**2 * dice.size(0.5, 8)}
    if dice.happens(0.35):
        load |= {"resonance": f"{dice.size(50, 600)} Hz", "damping_ratio": dice.size(0.02, 0.1)}
    return load


def _friction_and_cogging(dice: _Dice, motor: CatalogueMotor) -> Tables:
    torque, found = motor.parameters.torque_constant * motor.max_current, {}
    if dice.happens(0.5):
        found["coulomb_friction"] = torque * dice.size(0.005, 0.05)
    if found and dice.happens(0.5):
        found["breakaway_friction"] = found["coulomb_friction"] * dice.size(1.2, 1.8)
    if dice.happens(0.35):
        order = motor.parameters.pole_pairs * dice.one_of(6, 12)
        return found | {"cogging": [f"{order}: {torque * dice.size(0.003, 0.03):.3g} Nm"]}
    return found


def _run(dice: _Dice, motor: CatalogueMotor, sensor: Tables, gear: int) -> Tables:
    """Draw the job's run. Hall sensors and observers get higher speeds and longer moves."""
    is_coarse = sensor in (_HALLS, _OBSERVER)
    if sensor != _OBSERVER and dice.happens(0.1 if is_coarse else 0.4):
        return {"position": {"move": f"{dice.size(5 if is_coarse else 0.25, 20) / gear:.3g} rev"}}
    if dice.happens(0.25):
        return {}
    fastest = 0.65 * motor.dc_voltage / math.sqrt(3) / motor.parameters.back_emf_constant / RPM
    rpm = min(fastest, motor.rated_rpm or math.inf) * dice.size(0.15 if is_coarse else 0.02, 0.8)
    return {"scenario": {"speed": f"{rpm:.0f} rpm"}}


def random_tables(seed: int) -> Tables:
    """Return the tables of a random job, for `Job.from_dict`."""
    dice = _Dice(seed)
    firmware = dice.one_of(*_DRIVES)
    motor, sensor = find_motor(dice.one_of(*_DRIVES[firmware][0])), dice.one_of(*_DRIVES[firmware][1])
    tables, load = catalogue_tables(motor), _load(dice, motor)
    drive = tables["drive"] | ({"firmware": firmware} if firmware else {})
    if firmware == "simplefoc":
        drive["sample_time"] = dice.one_of("5 kHz", "10 kHz")
        drive |= {"loop": "voltage"} if motor.key in _DIRECT[2:] and dice.happens(0.6) else {}
    elif firmware in ("", "cmsis") and dice.happens(0.5):
        drive |= {"sample_time": "20 kHz", "speed_sample_time": dice.one_of("1 kHz", "2 kHz", "5 kHz")}
    drive |= {"speed_filter": "tune"} if sensor and dice.happens(0.2) else {}
    has_notch = "resonance" in load and firmware in ("", "cmsis") and dice.happens(0.6)
    varied = dice.one_of(*_TOLERANCES) if dice.happens(0.35) else None
    tables |= {
        "name": f"Seed {seed}: {motor.key} on {firmware or 'no preset'}",
        "motor": tables["motor"] | _friction_and_cogging(dice, motor),
        "drive": drive,
        "sensor": sensor,
        "load": load,
        "controller": {"notch": "tune"} if has_notch else {},
        "tolerance": {varied: _TOLERANCES[varied]} if varied else {},
    }
    return {
        name: table for name, table in (tables | _run(dice, motor, sensor, load.get("gear_ratio", 1))).items() if table
    }
