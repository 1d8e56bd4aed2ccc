"""Readers of drives' saved files, with a module for each firmware that has one. Files are parsed, and never run.

Only an import needs the readers, so they are listed here and not in each `Firmware`.
"""

from pidtune.firmware.readers import moteus, odrive, simplefoc, st_mcsdk, vesc

READERS = {module.READER.firmware: module.READER for module in (vesc, odrive, moteus, st_mcsdk, simplefoc)}
