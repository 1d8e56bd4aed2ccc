"""Each firmware's loop, as data over the job's general keys. `docs/firmware.md` gives the sources."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

MOTEUS_PLL_RATIO = 2.48  # pll_filter_hz over the tracking loop's natural frequency.


@dataclass(frozen=True)
class Preset:
    """One firmware.

    Attributes:
        title: Its name, and the version that was read.
        law: What its code fixes, by `section.key`, written as in a job.
        defaults: What its user can change, at the values that it ships with or that we assume.
        loops: The loops that it can run.
    """

    title: str
    law: Mapping[str, Any]
    defaults: Mapping[str, Any] = field(default_factory=dict)
    loops: tuple[str, ...] = ("foc", "voltage")


def _speed_pid(rule: str, anti_windup: str, **others: Any) -> dict[str, Any]:
    law: dict[str, Any] = {
        "form": "position",
        "integral_rule": rule,
        "anti_windup": anti_windup,
        "integral_on": "speed",
    }
    law |= {"setpoint_weight": 1.0, **others}
    return {f"controller.{name}": value for name, value in law.items()}


def _drive(**keys: Any) -> dict[str, Any]:
    return {f"drive.{name}": value for name, value in keys.items()}


_NO_FEEDFORWARD = _drive(decoupling=False, back_emf_feedforward=False)

PRESETS = {
    "simplefoc": Preset(
        "SimpleFOC 2.4.0",
        law=_speed_pid("trapezoid", "clamp", derivative_on="error", derivative_filter=0.0)
        | _drive(speed_estimator="euler", current_integral="trapezoid", shared_current_gains=False)
        | _drive(decoupling=True, back_emf_feedforward=False, resistance_feedforward=False),
        defaults=_drive(speed_filter=5e-3, modulation="sine", current_bandwidth="150 Hz", current_filter=5.31e-4),
    ),
    "odrive": Preset(
        "ODrive firmware 0.5.6",
        law=_speed_pid("forward", "decay", terms="pi")
        | _drive(sample_time=125e-6, speed_sample_time=125e-6, speed_estimator="pll", estimator_damping=1.0)
        | _drive(modulation="space-vector", voltage_use=0.8, current_integral="forward", current_filter=0.0)
        | _drive(shared_current_gains=True)
        | {"sensor.edge_timing": False},
        defaults=_NO_FEEDFORWARD | _drive(speed_filter=2 / 1000, current_bandwidth="1000 rad/s"),
    ),
    "vesc": Preset(
        "VESC firmware 6.00 to 7.01, FOC mode",
        law=_speed_pid("forward", "clamp", derivative_on="error")
        | _drive(speed_estimator="pll", current_integral="backward", shared_current_gains=True)
        | _drive(current_filter=0.0, resistance_feedforward=False),
        # The real current loop runs at 12.5 kHz; 12 kHz divides into the speed loop's period.
        # The estimator is foc_pll_kp = 2000 and foc_pll_ki = 30000.
        defaults=_NO_FEEDFORWARD
        | _drive(sample_time=1 / 12000, speed_sample_time=1e-3, current_bandwidth="1000 rad/s")
        | _drive(speed_filter=2000 / 30000, estimator_damping=2000 / (2 * math.sqrt(30000)))
        | {"controller.derivative_filter": 4e-3},
        loops=("foc",),
    ),
    "moteus": Preset(
        "moteus firmware 1.0.0",
        law=_speed_pid("backward", "clamp", terms="pi", integral_on="angle")
        | _drive(speed_estimator="pll", estimator_damping=1.0, current_integral="backward", current_filter=0.0)
        | _drive(shared_current_gains=False, decoupling=True),
        defaults=_drive(sample_time=1 / 30000, speed_filter=2 * MOTEUS_PLL_RATIO / (2 * math.pi * 400))
        | _drive(current_bandwidth="100 Hz", back_emf_feedforward=False, resistance_feedforward=True),
    ),
    "st-mcsdk": Preset(
        "ST X-CUBE-MCSDK 5.4.3 to 6.3.0",
        # A second-order lag with this damping is the Padé form of ST's moving average over twice the lag.
        law=_speed_pid("backward", "clamp", terms="pi")
        | _drive(speed_estimator="pll", estimator_damping=math.sqrt(3) / 2, current_integral="backward")
        | _drive(shared_current_gains=False, current_filter=0.0, resistance_feedforward=False),
        defaults=_NO_FEEDFORWARD | _drive(sample_time=1 / 16000, speed_sample_time=1e-3, speed_filter=8e-3),
        loops=("foc",),
    ),
    "cmsis": Preset(
        "Arm CMSIS-DSP 1.17.1, arm_pid_f32",
        law=_speed_pid("backward", "conditional", form="velocity", derivative_on="error", derivative_filter=0.0),
    ),
}
