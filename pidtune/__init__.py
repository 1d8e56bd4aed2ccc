"""Tune the speed or position loop of a permanent-magnet synchronous motor drive.

The names in `__all__` are the public API. Each loads on first use, so that `pidtune --help` is quick.

In the docstrings' examples, `job` is examples/reference.toml, `short_job` is the same job shortened to 40 ms, and
`gains` is `Gains(0.37, 47, 3.5e-4)`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pidtune.batch.runner import tune_many
    from pidtune.batch.summary import Batch, BatchRow
    from pidtune.errors import Cancelled, InputError
    from pidtune.gains import Gains
    from pidtune.importing.importer import Imported, import_job
    from pidtune.job import Job, load_job, save_job
    from pidtune.job.examples import example_job
    from pidtune.logs.identification.estimates import Identification
    from pidtune.logs.identification.excitation import Excitation, excite
    from pidtune.logs.identification.identifier import identify
    from pidtune.logs.overlay.overlay import Overlay, overlay
    from pidtune.optimizers import minimize
    from pidtune.output.export import Export, export
    from pidtune.output.figures.by_name import plot
    from pidtune.output.folder import save_report
    from pidtune.output.headline import headline
    from pidtune.search.entries import Entry
    from pidtune.simulation.trace import Trace
    from pidtune.tuning.comparison import Comparison, compare
    from pidtune.tuning.given_gains import drive_system, evaluate, open_loop, open_loop_response, trace
    from pidtune.tuning.result import Result, load_result, save_result
    from pidtune.tuning.trade_off import TradeOffPoint, trade_off
    from pidtune.tuning.tuner import simulate, tune
    from pidtune.tuning.verification import Verification, verify

__version__ = "0.2.0"
__all__ = [
    "Batch",
    "BatchRow",
    "Cancelled",
    "Comparison",
    "Entry",
    "Excitation",
    "Export",
    "Gains",
    "Identification",
    "Imported",
    "InputError",
    "Job",
    "Overlay",
    "Result",
    "Trace",
    "TradeOffPoint",
    "Verification",
    "compare",
    "drive_system",
    "evaluate",
    "example_job",
    "excite",
    "export",
    "headline",
    "identify",
    "import_job",
    "load_job",
    "load_result",
    "minimize",
    "open_loop",
    "open_loop_response",
    "overlay",
    "plot",
    "save_job",
    "save_report",
    "save_result",
    "simulate",
    "trace",
    "trade_off",
    "tune",
    "tune_many",
    "verify",
]

_HOMES = {
    "batch.runner": ("tune_many",),
    "batch.summary": ("Batch", "BatchRow"),
    "errors": ("Cancelled", "InputError"),
    "gains": ("Gains",),
    "importing.importer": ("Imported", "import_job"),
    "job": ("Job", "load_job", "save_job"),
    "job.examples": ("example_job",),
    "logs.identification.estimates": ("Identification",),
    "logs.identification.excitation": ("Excitation", "excite"),
    "logs.identification.identifier": ("identify",),
    "logs.overlay.overlay": ("Overlay", "overlay"),
    "optimizers": ("minimize",),
    "output.export": ("Export", "export"),
    "output.figures.by_name": ("plot",),
    "output.folder": ("save_report",),
    "output.headline": ("headline",),
    "search.entries": ("Entry",),
    "simulation.trace": ("Trace",),
    "tuning.comparison": ("Comparison", "compare"),
    "tuning.given_gains": ("drive_system", "evaluate", "open_loop", "open_loop_response", "trace"),
    "tuning.result": ("Result", "load_result", "save_result"),
    "tuning.trade_off": ("TradeOffPoint", "trade_off"),
    "tuning.tuner": ("simulate", "tune"),
    "tuning.verification": ("Verification", "verify"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(import_module(f"pidtune.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'pidtune' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
