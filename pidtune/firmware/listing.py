"""The drives that come with pidtune, grouped by kind."""

import tomllib
from functools import cache
from importlib.resources import files

from pidtune.firmware import FIRMWARES

# Each is a file in the folder `drives`.
_DESCRIBED = {
    "Servo drives": ("kollmorgen-akd", "kollmorgen-akd2g", "mitsubishi", "synapticon", "yaskawa"),
    "Robot actuators": ("mit", "damiao", "robstride", "robstride-large", "ctre"),
    "Chip makers' SDKs": (
        *("infineon", "matlab-mcb", "microchip-an1078", "microchip-dspic33a", "microchip-mcaf"),
        *("nxp", "nxp-fractional", "ti"),
    ),
    "Loops in a host": ("linuxcnc", "linuxcnc-torque"),
    "Generic, to start from": ("series-hz", "torque-ti", "per-unit", "per-unit-q15"),
}
GROUPS = {"Firmwares with their own law": tuple(FIRMWARES), **_DESCRIBED}
BUILT_IN_FILES = tuple(name for names in _DESCRIBED.values() for name in names)
DRIVE_NAMES = (*FIRMWARES, *BUILT_IN_FILES)


@cache
def built_in_text(name: str) -> str:
    return files("pidtune.firmware").joinpath("drives", f"{name}.toml").read_text("utf-8")


@cache
def title_of(name: str) -> str:
    """Return a drive's title, without the delay of checking its file."""
    return FIRMWARES[name].title if name in FIRMWARES else tomllib.loads(built_in_text(name))["name"]
