"""The filters on the command: whether the drive can have them, and the ranges in which they are searched."""

from typing import Any

from pidtune.analysis.resonance import resonance_as_sampled
from pidtune.controllers.chain import Chain
from pidtune.controllers.command_filter import HIGHEST_FREQUENCY
from pidtune.firmware import FIRMWARES
from pidtune.job.reading import refuse
from pidtune.job.sections import Controller, Drive, Load, Search
from pidtune.job.transcript import Transcript
from pidtune.parameters import FILTERS
from pidtune.quantities import units
from plant_models.mechanics import Machine

_NOTCHES = ("notch", "notch2")
# The first two are factors on the resonance.
_NOTCH_RANGES = {"notch_frequency": (0.5, 2.5), "notch_width": (0.25, 3.0)}
_DEPTHS = (0.0, 40.0)  # dB


def highest_filter(drive: Drive) -> float:
    """Hz"""
    return HIGHEST_FREQUENCY / drive.speed_sample_time


def check_frequency(path: str, hertz: float, drive: Drive) -> None:
    if hertz > highest_filter(drive):
        rate = 1 / drive.speed_sample_time
        refuse(
            path, hertz, f"the speed loop runs at {rate:.4g} Hz, so this can be {highest_filter(drive):.4g} Hz at most"
        )


def resolve_filters(job: Transcript, controller: Controller, drive: Drive, load: Load, machine: Machine) -> Controller:
    """Without those that the firmware lacks, or that have nothing to act on. `machine` is as it will be simulated."""
    asked, dropped = [name for name in FILTERS if getattr(controller, name)], list[str]()
    if asked and drive.firmware and not FIRMWARES[drive.firmware].law.has_command_filters:
        job.note(
            f"{drive.firmware} has no notch or low-pass on its command, so controller.{asked[0]} was left out.", True
        )
        dropped = asked
    elif notches := tuned_notches(controller):
        if not load.stiffness:
            reason = "the load is rigid, so there is nothing to notch: give load.resonance or load.stiffness"
            refuse(f"controller.{notches[0]}", "tune", reason)
        dropped = [] if machine.is_elastic else notches
    controller = controller.model_copy(update=dict.fromkeys(dropped))
    for name, parameters in FILTERS.items():
        check_frequency(f"controller.{name}", controller.fixed_filters[parameters[0]], drive)
    return controller


def tuned_notches(controller: Controller) -> list[str]:
    return [name for name in controller.tuned_filters if name in _NOTCHES]


def filter_ranges(
    search: Search, controller: Controller, drive: Drive, machine: Machine, chain: Chain, lag: float
) -> dict[str, Any]:
    """The keys of `[search]` for the tuned filters. `lag` is the longest that the loop may have, s."""
    highest, defaults = float(f"{0.995 * highest_filter(drive):.3g}"), dict[str, tuple[float, float]]()
    if tuned_notches(controller):
        centre = resonance_as_sampled(machine, chain)
        defaults = {name: (low * centre, high * centre) for name, (low, high) in _NOTCH_RANGES.items()}
        defaults["notch_frequency"] = defaults["notch_frequency"][0], min(defaults["notch_frequency"][1], highest)
        defaults["notch_depth"] = _DEPTHS
    if controller.lowpass == "tune":
        defaults["lowpass"] = min(1 / lag / units.HERTZ, highest / 10), highest
    for name in ("notch_frequency", "lowpass"):
        check_frequency(f"search.{name}", (getattr(search, name) or (0, 0))[1], drive)
    return {name: getattr(search, name) or ends for name, ends in defaults.items()}
