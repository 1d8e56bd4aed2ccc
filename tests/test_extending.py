"""The extensions that `docs/architecture.md` says need one edit. Each runs in a process that has not read a job."""

import json
import subprocess
import sys

import pytest

from tests.jobs import REFERENCE, ROOT


def printed_by(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=ROOT)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_a_drive_needs_only_its_units():
    found = printed_by(f"""
import json
import pidtune
from pidtune.firmware import FIRMWARES
from pidtune.firmware.description import Firmware, Units
from pidtune.firmware.values import GainUnits

def per_rpm(hardware):
    return GainUnits((3.141592653589793 / 30,) * 3)

FIRMWARES["acme"] = Firmware(name="acme", title="Acme", units=Units(speed=per_rpm))
plain = pidtune.load_job({str(REFERENCE)!r}).with_values({{"search.algorithms": ["de"]}})
job = plain.with_values({{"drive.firmware": "acme", "compare.units": "acme", "compare.kp": 0.02, "compare.ki": 1}})
result = pidtune.tune(job)
exported = pidtune.export(result, "c").text
gains = [vars(each.entry("de").gains) for each in (result, pidtune.tune(plain))]
print(json.dumps([job.compare.kp, gains, pidtune.headline(result)[0], "PIDTUNE_KP" in exported]))
""")
    kp, (ours, plain), headline, is_exported = found
    assert kp == pytest.approx(0.02 * 9.5493, rel=1e-4)
    assert ours == plain and is_exported
    assert "in SI, not in acme's units" in headline


def test_a_kind_of_loop_is_one_class():
    gains, law, page, agrees = printed_by(f"""
import json
from dataclasses import dataclass, replace
import pidtune
from pidtune.loops import STRUCTURES, Cascade

@dataclass(frozen=True)
class Unfed(Cascade):
    structure = "unfed"
    law_name = "A cascade that feeds no speed forward"

    def controllers(self, pid):
        outer, inner = super().controllers(pid)
        return replace(outer, speed_feedforward=0.0), inner

STRUCTURES["unfed"] = Unfed
from pidtune.output.report import report_page
keys = {{"position.move": "2 rev", "position.structure": "unfed", "scenario": None, "search.algorithms": ["de"]}}
result = pidtune.tune(pidtune.load_job({str(REFERENCE)!r}).with_values(keys))
entry, run = result.entry(), pidtune.trace(result.job, result.entry().gains)
lag = entry.metrics["following_error"] / run.setpoint.max()
print(json.dumps([[entry.gains.position_kp, lag], Unfed.law_name, report_page(result), pidtune.verify(result).agrees]))
""")
    assert gains[1] == pytest.approx(1 / gains[0], rel=0.1)  # With no feed-forward, a P loop trails by 1/Kp.
    assert law in page and agrees


def test_the_kernels_rows_do_not_depend_on_the_order_of_imports():
    code = """
import importlib, json, pkgutil
import pidtune.controllers as blocks
names = [f"pidtune.controllers.{{each.name}}" for each in pkgutil.iter_modules(blocks.__path__)]
names += ["pidtune.simulation.kernel.mechanics", "pidtune.simulation.kernel.tallies"]
modules = [importlib.import_module(name) for name in names[::{step}]]
print(json.dumps({{m.__name__: {{k: v for k, v in vars(m).items() if type(v) is int}} for m in modules}}))
"""
    forwards, backwards = (printed_by(code.format(step=step)) for step in (1, -1))
    assert forwards == backwards and forwards["pidtune.controllers.speed_pid"]["_INTEGRAL"] > 0
