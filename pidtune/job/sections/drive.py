"""The keys of `[drive]`."""

import math
from typing import Annotated, Literal

from pidtune.controllers.estimator import least_pll_lag
from pidtune.firmware import FIRMWARES
from pidtune.job.keys import (
    DERIVED,
    Choice,
    Count,
    Flag,
    Period,
    Quantity,
    Section,
    key,
)
from pidtune.job.sections.shared import (
    INTEGRAL_RULES,
    CurrentKiKey,
    CurrentKpKey,
    NameKey,
    TimeOrZeroKey,
)
from pidtune.quantities import units as u

DEFAULT_SPEED_FILTER = 1e-3  # s
_Switch = Annotated[bool, Flag()]
_Period = Annotated[float, Period()]
CURRENT_LOOP_KEYS = ("current_kp", "current_ki", "current_bandwidth")  # In `[drive]`, and in `[compare]`.


class Drive(Section):
    """The inverter, the current loop and the speed estimate."""

    dc_voltage: Annotated[float, Quantity(u.VOLTAGE)] = key(
        "Bus voltage, Vdc", ..., 'Bus voltage; or a lithium battery\'s cells, "4S".'
    )
    max_current: Annotated[float, Quantity(u.CURRENT)] = key("Current limit, Imax", ..., "Current limit, in peak amps.")
    firmware: Annotated[str | None, Choice(tuple(FIRMWARES))] = key(
        "Firmware", None, "Simulate this firmware's loop. It changes defaults only: keys that you set win."
    )
    firmware_version: NameKey = key(
        "Firmware version",
        None,
        'Its version, as in "0.6". Default: the one that was read.',
        rare=True,
        only="firmware",
    )
    loop: Annotated[str, Choice(("foc", "voltage", "estimated-current"))] = key(
        "Torque control",
        "foc",
        "foc: the PID commands a current loop. voltage: it sets the q-axis voltage itself. "
        "estimated-current: it commands amps, which become volts by the motor's constants, with no current sensing.",
    )
    sample_time: _Period = key("Sample time, Ts", 1e-4, 'Period of the current loop; or its rate, "20 kHz".')
    speed_filter: Annotated[float | Literal["tune"], Quantity(u.TIME, least=0, tunable=True)] = key(
        "Speed filter's lag",
        DEFAULT_SPEED_FILTER,
        'Lag of the speed estimate; 0 for none, or "tune" to search it with the gains.',
    )
    speed_sample_time: _Period = key(
        "Loop's period or rate",
        DERIVED,
        "Period of the speed loop, a whole multiple of sample_time. Default: sample_time.",
        rare=True,
    )
    delay: Annotated[int, Count(0, 16)] = key(
        "Delay, in samples", 1, "Samples from computing a voltage to applying it.", rare=True
    )
    current_bandwidth: Annotated[float, Quantity(u.BANDWIDTH, tunable=True)] = key(
        "Current bandwidth, α",
        DERIVED,
        'Of the current loop; "tune" finds the fastest. Default: a twentieth of the sample rate.',
        rare=True,
        only="foc",
    )
    current_kp: CurrentKpKey = key(
        "Current Kp", None, "In place of current_bandwidth: the current loop's own gains.", rare=True, only="foc"
    )
    current_ki: CurrentKiKey = key("Current Ki", None, "See current_kp.", rare=True, only="foc")
    modulation: Annotated[str, Choice(("space-vector", "sine"))] = key(
        "Modulation",
        "space-vector",
        "The peak phase voltage is dc_voltage/√3 with space vectors, and /2 with sine.",
        rare=True,
    )
    voltage_use: Annotated[float, Quantity(most=1)] = key(
        "Usable share of voltage", 1.0, "The fraction of that voltage which the firmware allows itself.", rare=True
    )
    voltage_limit: Annotated[float | None, Quantity(u.VOLTAGE)] = key(
        "Voltage limit", None, "A limit in peak phase volts. It lowers voltage_use to suit.", rare=True
    )
    speed_estimator: Annotated[str, Choice(("lowpass", "euler", "pll"))] = key(
        "Speed estimator",
        "lowpass",
        "A first-order filter, exact or by backward Euler; or a second-order PLL observer.",
        rare=True,
    )
    estimator_damping: Annotated[float, Quantity(least=0.5, most=100)] = key(
        "PLL damping ratio", 1.0, "Damping ratio of the pll estimator.", rare=True, only="pll"
    )
    estimator_kp: Annotated[float | None, Quantity(optional=True)] = key(
        "PLL's least kp",
        None,
        "The least kp of the pll estimator, 1/s. A longer lag then has more damping.",
        rare=True,
        only="pll",
    )
    estimates_at_speed_rate: _Switch = key(
        "Runs in the speed loop", False, "The speed is read and filtered only in the speed loop.", rare=True
    )
    current_integral: Annotated[str, Choice(("matched", *INTEGRAL_RULES))] = key(
        "Current integral rule",
        "matched",
        "matched cancels the winding's sampled pole; the others integrate Ki = α·R.",
        rare=True,
        only="foc",
    )
    current_filter: TimeOrZeroKey = key(
        "Current filter's lag", 0.0, "Time constant of a filter on the measured currents.", rare=True, only="amps"
    )
    shared_current_gains: _Switch = key(
        "Same gains on d and q", False, "The d axis uses the q axis's gains.", rare=True, only="foc"
    )
    decoupling: _Switch = key(
        "Decoupling", True, "Feed forward the cross-coupling of the axes.", rare=True, only="amps"
    )
    back_emf_feedforward: _Switch = key(
        "Back-EMF feed-forward", True, "Feed forward the back-EMF.", rare=True, only="foc"
    )
    resistance_feedforward: _Switch = key(
        "R feed-forward", False, "Feed forward R times the current reference.", rare=True, only="foc"
    )
    current_slew: Annotated[float | None, Quantity(u.CURRENT_RATE, optional=True)] = key(
        "Current slew limit", None, "Limit on the current reference's rate of change.", rare=True, only="foc"
    )
    max_power: Annotated[float | None, Quantity(u.POWER, optional=True)] = key(
        "Power limit", None, "The current reference is cut to keep within this electrical power.", rare=True, only="foc"
    )
    speed_cap: Annotated[float | None, Quantity(most=1, optional=True)] = key(
        "Speed cap",
        None,
        "The highest set speed, as a fraction of that at which the back-EMF takes all the voltage.",
        rare=True,
    )
    angle_advance: _Switch = key(
        "Angle advance", True, "The voltage's angle is advanced for the rotor's turning in the delay.", rare=True
    )
    bus_compensation: _Switch = key(
        "Bus compensation", True, "The duty cycle follows the measured bus voltage.", rare=True
    )
    ignore_id: _Switch = key(
        "Take id as zero",
        True,
        "In the voltage loop, take id as 0, as Xu et al. do. No preset does.",
        rare=True,
        only="volts",
    )

    @property
    def max_voltage(self) -> float:
        """Peak phase volts."""
        return self.voltage_use * self.dc_voltage / (2 if self.modulation == "sine" else math.sqrt(3))

    @property
    def max_command(self) -> float:
        """The limit of the PID's output, in `command_unit`."""
        return self.max_voltage if self.loop == "voltage" else self.max_current

    @property
    def command_unit(self) -> str:
        return "V" if self.loop == "voltage" else "A"

    @property
    def samples_per_speed_sample(self) -> int:
        return round(self.speed_sample_time / self.sample_time)

    @property
    def fixed_speed_filter(self) -> float:
        """The filter's lag in seconds, for gains that bring none of their own."""
        return max(DEFAULT_SPEED_FILTER, self.least_speed_filter) if self.speed_filter == "tune" else self.speed_filter

    @property
    def least_speed_filter(self) -> float:
        """The shortest lag, s, at which the estimator is well damped at this sample rate."""
        period = self.speed_sample_time if self.estimates_at_speed_rate else self.sample_time
        return least_pll_lag(self.estimator_damping, period) if self.speed_estimator == "pll" else 0.0
