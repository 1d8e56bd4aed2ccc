"""Write docs/keys.md from the job's schema. A test fails when the page is out of date."""

import json
from itertools import groupby
from pathlib import Path

from pidtune.firmware import FIRMWARES
from pidtune.job.schema import Key, all_keys, section_help

PAGE = Path(__file__).parent.parent / "docs" / "keys.md"
_OWN_NAMES = (
    "A gain's goes in `[compare]`, and says the units too. Any other goes in `[motor]`, `[drive]`, `[sensor]` or\n"
    "`[controller]`, under that `firmware`, in its own units. In `[compare]`, an estimator's or a current loop's is\n"
    "today's."
)


def row(key: Key) -> str:
    default = "required" if key.required else "" if key.default is None else f"`{json.dumps(key.default)}`"
    values = ", ".join(key.choices) or (key.dimension.examples if key.unit_help else "")
    return f"| `{key.name}` | {default} | {values} | {key.description} |"


def page() -> str:
    lines = [
        "# Every key of a job",
        "",
        "`python -m scripts.write_key_reference` writes this page from the schema. [Jobs](job.md) explains units",
        "and derived defaults. Above the first section a job may have a `name`, and `format = 1`.",
    ]
    for section, keys in groupby(all_keys(), key=lambda key: key.section):
        introduction = [] if "." in section else [section_help(section), ""]
        lines += ["", f"## [{section}]", "", *introduction, "| Key | Default | Units or values | Meaning |"]
        lines += ["|---|---|---|---|", *map(row, keys)]
    lines += [
        "",
        "## Firmwares' own names",
        "",
        _OWN_NAMES,
        "",
        "| Firmware | Its name | Stands for |",
        "|---|---|---|",
    ]
    for firmware in FIRMWARES.values():
        for path in dict.fromkeys(own.key for own in firmware.units.own_names.values()):
            names = ", ".join(f"`{name}`" for name, own in firmware.units.own_names.items() if own.key == path)
            lines.append(f"| `{firmware.name}` | {names} | `{path}` |")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
