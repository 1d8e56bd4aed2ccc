"""The machine of the worked examples, and the reading of a described drive's export."""

import re

import pidtune
from tests.jobs import dotted

# Kp = 0.2 A·s/rad, Ki = 10 A/rad and Kx = 40/s, with p = 4, Kt = 0.05 Nm/A, J = 4e-5 and Jm = 1e-5 kg·m².
SPEED, CASCADE = pidtune.Gains(0.2, 10), pidtune.Gains(0.2, 10, position_kp=40)
PD = pidtune.Gains(0.2, 0, position_kp=40)
MOVE = {"position__move": "1 rev"}
JOINT = {**MOVE, "load__gear_ratio": 6, "load__backlash": 0}
ACME = """
name = "Acme"
evidence = "manual"

[speed]
error = ["1 rpm"]
output = ["1 A", "rms"]
parameters.P10 = { holds = "kp", step = 0.0001, resolution = 1, range = [1, 30000] }
parameters.P11 = { holds = "kp/ki", step = "0.1 ms", resolution = 1, range = [5, 10000] }
"""


def example_job(firmware=None, **changes):
    motor = {"kt": "0.05 Nm/Apk", "pole_pairs": 4, "inertia": 1e-5, "load_inertia": 3e-5}
    motor |= {"resistance": 0.4, "inductance": "0.6 mH"}
    tables = {"motor": motor, "drive": {"dc_voltage": 24, "max_current": 5, "speed_filter": "0.5 ms"}}
    tables["search"] = {"algorithms": ["de-eda"]}
    values = dotted(changes) | ({"drive.firmware": str(firmware)} if firmware else {})
    return pidtune.Job.from_dict(tables).with_values(values)


def drive_in(folder, text=ACME, name="acme.toml"):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


def settings_of(result, to, **options):
    """Return the numbers in the export's table, keyed by name."""
    lines = pidtune.export(result, str(to), form="table", **options).text.split("\n\n")[1].splitlines()[1:]
    return {name: float(value) for name, value, *_ in (re.split("  +", line) for line in lines)}


def exported(firmware, gains, **changes):
    return settings_of(pidtune.simulate(example_job(firmware, **changes), gains), firmware)
