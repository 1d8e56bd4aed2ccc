"""One module for each firmware: its units and ranges, and any law and writer. They take and give plain values.

`docs/firmware.md` gives the sources.
"""

from pidtune.firmware import cmsis, moteus, odrive, simplefoc, st_mcsdk, vesc
from pidtune.firmware.description import Firmware, OwnName

FIRMWARES = {module.FIRMWARE.name: module.FIRMWARE for module in (simplefoc, odrive, vesc, moteus, st_mcsdk, cmsis)}

# Whose each name is; in lower case, as a job's keys are.
OWN_NAMES: dict[str, list[tuple[Firmware, OwnName]]] = {}
for _firmware in FIRMWARES.values():
    for _name, _own in _firmware.units.own_names.items():
        OWN_NAMES.setdefault(_name.lower(), []).append((_firmware, _own))
