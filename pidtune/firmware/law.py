"""A firmware's control law, as the job's keys that its code fixes and the default values that it ships with."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pidtune.arrays import Floats
from pidtune.controllers.estimator import least_pll_lag
from pidtune.firmware.values import Hardware, Tuning, Version

Keys = Mapping[str, float | str | bool]


@dataclass(frozen=True, kw_only=True)
class Law:
    """What a firmware's code does, as a job's keys.

    The keys have the form `section.key`. The values are written as in a job, unless a comment says otherwise.
    """

    fixed: Keys = field(default_factory=dict)  # The keys that the code fixes.
    of_version: Callable[[Hardware], dict[str, Any]] = lambda _: {}  # The keys that a version fixes differently, in SI.
    # The keys that the user can change, at their stock or assumed values.
    defaults: Keys = field(default_factory=dict)
    # Further defaults that depend on the hardware, in SI.
    derived_defaults: Callable[[Hardware], dict[str, Any]] = lambda _: {}
    # The keys that the firmware cannot set freely, at the nearest values to a tuning's.
    nearest_settings: Callable[[Tuning], dict[str, Any]] = lambda _: {}
    position: Keys = field(default_factory=dict)  # The keys that the position loop fixes. They override `fixed`.
    parallel: Keys | None = None  # The same for a parallel PID, if the firmware has one as well as a cascade.
    position_defaults: Keys = field(default_factory=dict)  # The position loop's keys that the user can change.
    loops: tuple[str, ...] = ("foc", "voltage", "estimated-current")  # The kinds of torque control that it can run.
    runs_sensorless: bool = True  # Whether it has an observer.
    command_filters: tuple[str, ...] = ()  # The keys of `[controller]` for the firmware's filters on its command.
    mtpa_commands: tuple[str, ...] = ()  # The values of `drive.mtpa` that it can run.
    mtpa_setting: str = ""  # The setting that turns MTPA on.
    weakening_setting: str = ""  # The setting that turns field weakening on; empty if the firmware has none.
    weakening_law: str = ""  # How the firmware's field weakening differs from the model's, in whole sentences.
    takes_feedforward: bool = False  # Whether the user can add a torque to the position loop's command.
    # Whether the current PI has gains of its own, rather than only a bandwidth.
    takes_current_gains: Callable[[Hardware], bool] = lambda _: True
    # For a loop that runs as fast as the board allows, the rates that boards reach, Hz, fastest first.
    usual_rates: tuple[float, ...] = ()
    # The default ramp of the set point, rad/s²; None for a step.
    stock_ramp: Callable[[Hardware], float | None] = lambda _: None
    ramp_setting: str | None = None  # The name of the ramp's setting.
    # Whether a version's estimator waits for a count: see `Estimator`.
    waits_for_count: Callable[[Version], bool] = lambda _: False
    # The drift of the firmware's profile, given the move's duration and the loop's period in s: see `Profile`.
    profile_drift: Callable[[float, float], float] = lambda _duration, _period: 0.0

    def of_position(self, structure: object) -> Keys:
        """Return the keys that the position loop fixes, for a job that asks for this structure."""
        return self.parallel if self.parallel and str(structure).lower() == "parallel" else self.position

    @property
    def has_cascade(self) -> bool:
        return self.position.get("position.structure") != "parallel"

    @property
    def has_derivative(self) -> bool:
        return "d" in str(self.fixed.get("controller.terms", "pid"))

    def derived(self, hardware: Hardware) -> dict[str, Any]:
        return self.derived_defaults(hardware) | self.of_version(hardware)

    def stock(self, hardware: Hardware) -> dict[str, Any]:
        """Return every default for this hardware."""
        return {**self.defaults, **self.derived(hardware)}


def pid_keys(integral_rule: str, anti_windup: str, **others: Any) -> dict[str, Any]:
    """Return the keys of `[controller]` for a positional PID with no set-point weighting."""
    law = {"form": "position", "integral_rule": integral_rule, "anti_windup": anti_windup, "integral_on": "speed"}
    return {f"controller.{name}": value for name, value in {**law, "setpoint_weight": 1.0, **others}.items()}


def drive_keys(**keys: Any) -> dict[str, Any]:
    return {f"drive.{name}": value for name, value in keys.items()}


def position_keys(structure: str, feedback: str = "sensor", **others: Any) -> dict[str, Any]:
    return {
        f"position.{name}": value for name, value in {"structure": structure, "feedback": feedback, **others}.items()
    }


NO_FEEDFORWARD = drive_keys(decoupling=False, back_emf_feedforward=False)


# Few firmwares advance the voltage's angle, and none holds id at zero in a voltage loop.
AS_FIRMWARE_RUNS = drive_keys(angle_advance=False, ignore_id=False)


def pll_filters(hardware: Hardware, lags: Floats) -> Floats:
    """Limit estimator lags, for a firmware whose PLL observer can have any lag at which it is well damped."""
    return np.maximum(lags, least_pll_lag(hardware.estimator_damping, hardware.sample_time))
