"""A module for each firmware, with its units, its ranges, and any control law and writer.

The modules take and return plain values. `docs/firmware.md` gives the sources.
"""

from pidtune.firmware import cmsis, moteus, odrive, simplefoc, st_mcsdk, vesc
from pidtune.firmware.description import Firmware, OwnName

FIRMWARES = {module.FIRMWARE.name: module.FIRMWARE for module in (simplefoc, odrive, vesc, moteus, st_mcsdk, cmsis)}

# The firmwares that use each setting's name. The names are in lower case, as a job's keys are.
OWN_NAMES: dict[str, list[tuple[Firmware, OwnName]]] = {}
for _firmware in FIRMWARES.values():
    for _name, _own in _firmware.units.own_names.items():
        OWN_NAMES.setdefault(_name.lower(), []).append((_firmware, _own))
