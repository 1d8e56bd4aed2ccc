"""Write docs/keys.md from the job's schema. A test fails when the page is out of date."""

import json
from itertools import groupby
from pathlib import Path

from pidtune.firmware import FIRMWARES
from pidtune.job.schema import Key, all_keys, section_help

PAGE = Path(__file__).parent.parent / "docs" / "keys.md"
_INTRODUCTION = """\
# Job keys

This page lists every key of a job file, section by section. [Jobs](job.md) explains how to write a job and its units.
Above its first section, a job may also have a `name` and `format = 1`.

- If the Default column is empty, look for the default in the description. A key with no default is either optional, or
  one of several ways to give the same value. Setting `drive.firmware` changes some defaults.
- The units listed are examples. A bare number is in SI, and a bare 0.05 means 5% where the unit is %. Values that
  are easily mistaken, such as speeds, angles and bandwidths, must have a unit.
- The drive's *total lag*, or [the drive's lag](model.md#the-drives-lag), is the sum of the small lags in the speed
  loop: the current loop, the delays and the filters.
- A *tolerance corner* is one combination of the low and high ends of the tolerances.

`python -m scripts.write_key_reference` generates this page from the code."""
_OWN_NAMES = (
    "A job accepts the settings below under the names that their firmware uses, and in that firmware's units.\n\n"
    "- Put a speed or position gain in `[compare]`. Its name identifies the units, so `compare.units` is not needed.\n"
    "- Put any other setting in `[motor]`, `[drive]`, `[sensor]` or `[controller]`, and set `drive.firmware`.\n"
    "- A setting of the speed estimator or the current loop may also go in `[compare]`, as the existing value."
)


def row(key: Key) -> str:
    default = "required" if key.required else "" if key.default is None else f"`{json.dumps(key.default)}`"
    values = ", ".join(key.choices) or (key.dimension.examples if key.unit_help else "")
    description = key.description.replace("|", r"\|")  # A bare bar would end the table's cell.
    return f"| `{key.name}` | {default} | {values} | {description} |"


def page() -> str:
    lines = [_INTRODUCTION]
    for section, keys in groupby(all_keys(), key=lambda key: key.section):
        introduction = [] if "." in section else [section_help(section), ""]
        lines += ["", f"## [{section}]", "", *introduction, "| Key | Default | Units or values | Description |"]
        lines += ["|---|---|---|---|", *map(row, keys)]
    lines += [
        "",
        "## Firmwares' own names",
        "",
        _OWN_NAMES,
        "",
        "| Firmware | Setting | Job key |",
        "|---|---|---|",
    ]
    for firmware in FIRMWARES.values():
        for path in dict.fromkeys(own.key for own in firmware.units.own_names.values()):
            names = ", ".join(f"`{name}`" for name, own in firmware.units.own_names.items() if own.key == path)
            lines.append(f"| `{firmware.name}` | {names} | `{path}` |")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
