"""The keys of `[drive]`, `[sensor]` and `[controller]`."""

import math
from typing import Annotated, Literal

from pidtune.controllers.current_reference import LEAST_WEAKENING_VOLTAGE, MOST_WEAKENING_VOLTAGE, MTPA_COMMANDS
from pidtune.controllers.estimator import least_pll_lag
from pidtune.design.gain_forms import GAIN_FORMS
from pidtune.firmware.listing import DRIVE_NAMES
from pidtune.gains import FILTERS, NOTCHES
from pidtune.job.keys import (
    DERIVED,
    INTEGRAL_RULES,
    Choice,
    ChoiceOrOff,
    Count,
    CurrentKiKey,
    CurrentKpKey,
    Descriptions,
    DriveName,
    Flag,
    NameKey,
    Notch,
    NotchOrTune,
    Period,
    Quantity,
    Section,
    TimeOrZeroKey,
    key,
)
from pidtune.quantities import units as u

DEFAULT_SPEED_FILTER = 1e-3  # s
_Switch = Annotated[bool, Flag()]
_Period = Annotated[float, Period()]
CURRENT_LOOP_KEYS = ("current_kp", "current_ki", "current_bandwidth")  # In `[drive]`, and in `[compare]`.
WEAKENING_KEYS = ("weakening_voltage", "max_weakening_current", "weakening_bandwidth")
_VoltageShare = Annotated[float | None, Quantity(least=LEAST_WEAKENING_VOLTAGE, most=MOST_WEAKENING_VOLTAGE)]
_AngleError = Annotated[float | None, Quantity(u.ANGLE, least=0, most=math.radians(15))]
_Notch = Annotated[Notch | Literal["tune"] | None, NotchOrTune()]


class Drive(Section):
    """The inverter, the current loop and the speed estimate."""

    dc_voltage: Annotated[float, Quantity(u.VOLTAGE)] = key("Bus voltage, Vdc", ...)
    """The DC bus voltage, or the cell count of a lithium battery, such as "4S"."""
    max_current: Annotated[float, Quantity(u.CURRENT)] = key("Current limit, Imax", ...)
    """The drive's current limit, in peak amps."""
    firmware: Annotated[str | None, DriveName(DRIVE_NAMES)] = key("Firmware", None)
    """The drive to simulate: a name from `pidtune drives`, or the path of a drive file. It changes the defaults, which
    your own keys override. A job that the firmware cannot run is refused.
    """
    firmware_version: NameKey = key("Firmware version", None, rare=True, only="firmware")
    """The firmware's version, such as "0.6". Default: the version that pidtune's preset is based on."""
    loop: Annotated[str, Choice(("foc", "voltage", "estimated-current"))] = key("Torque control", "foc")
    """What the PID commands: a current loop ("foc"), the q-axis voltage ("voltage"), or a current that is not measured,
    but converted to a voltage with the motor's constants ("estimated-current").
    """
    sample_time: _Period = key("Sample time, Ts", 1e-4)
    """The period of the current loop, or its rate, such as "20 kHz"."""
    speed_filter: Annotated[float | Literal["tune"], Quantity(u.TIME, least=0, tunable=True)] = key(
        "Speed filter's lag", DEFAULT_SPEED_FILTER
    )
    """The lag of the speed estimate. Give 0 for none, or "tune" to search for it with the gains."""
    speed_sample_time: _Period = key("Loop's period or rate", DERIVED, rare=True)
    """The period or rate of the speed loop. The period must be a whole multiple of sample_time. Default: sample_time.
    """
    inertia_ratio: Annotated[float | None, Quantity(u.INERTIA_RATIO, least=0)] = key(
        "Inertia ratio to enter", None, rare=True, only="speed-pid"
    )
    """The ratio of load inertia to rotor inertia that you will enter on a drive whose speed gain is in Hz. Default: the
    true ratio.
    """
    delay: Annotated[int, Count(0, 16)] = key("Delay, in samples", 1, rare=True)
    """The number of samples between computing a voltage and applying it."""
    current_bandwidth: Annotated[float, Quantity(u.BANDWIDTH, tunable=True)] = key(
        "Current bandwidth, α", DERIVED, rare=True, only="foc"
    )
    """The bandwidth of the current loop. "tune" finds the highest bandwidth that meets the limit on the sensitivity
    peak. Default: a twentieth of the sample rate.
    """
    current_kp: CurrentKpKey = key("Current Kp", None, rare=True, only="foc")
    """The proportional gain of the current loop. Give it with current_ki, instead of current_bandwidth."""
    current_ki: CurrentKiKey = key("Current Ki", None, rare=True, only="foc")
    """The integral gain of the current loop. Give it with current_kp, instead of current_bandwidth."""
    modulation: Annotated[str, Choice(("space-vector", "sine"))] = key("Modulation", "space-vector", rare=True)
    """The PWM scheme. The peak phase voltage is dc_voltage/√3 with "space-vector", and dc_voltage/2 with "sine"."""
    voltage_use: Annotated[float, Quantity(most=1)] = key("Usable share of voltage", 1.0, rare=True)
    """The fraction of the modulation's peak phase voltage that the firmware may use."""
    voltage_limit: Annotated[float | None, Quantity(u.VOLTAGE)] = key("Voltage limit", None, rare=True)
    """A limit on the peak phase voltage. It lowers voltage_use accordingly."""
    speed_estimator: Annotated[str, Choice(("lowpass", "euler", "pll"))] = key("Speed estimator", "lowpass", rare=True)
    """How the speed is estimated: by a first-order filter that is discretised exactly ("lowpass") or by backward Euler
    ("euler"), or by a second-order PLL observer ("pll").
    """
    estimator_damping: Annotated[float, Quantity(least=0.5, most=100)] = key(
        "PLL damping ratio", 1.0, rare=True, only="pll"
    )
    """The damping ratio of the PLL speed estimator."""
    estimator_kp: Annotated[float | None, Quantity(optional=True)] = key("PLL's least kp", None, rare=True, only="pll")
    """The minimum proportional gain of the PLL speed estimator, in 1/s. If speed_filter and estimator_damping would
    give a lower gain, the damping is raised until the gain reaches this value.
    """
    estimates_at_speed_rate: _Switch = key("Runs in the speed loop", False, rare=True)
    """Whether the speed is read and filtered at the speed loop's rate rather than at the current loop's rate."""
    current_integral: Annotated[str, Choice(("matched", *INTEGRAL_RULES))] = key(
        "Current integral rule", "matched", rare=True, only="foc"
    )
    """The integration rule of the current loop. "matched" cancels the sampled pole of the winding. The other rules use
    Ki = α·R, where α is current_bandwidth.
    """
    current_filter: TimeOrZeroKey = key("Current filter's lag", 0.0, rare=True, only="amps")
    """The time constant of a low-pass filter on the measured currents."""
    shared_current_gains: _Switch = key("Same gains on d and q", False, rare=True, only="foc")
    """Whether the d-axis current loop uses the same gains as the q-axis loop."""
    decoupling: _Switch = key("Decoupling", True, rare=True, only="amps")
    """Whether the drive feeds forward the cross-coupling between the d and q axes."""
    back_emf_feedforward: _Switch = key("Back-EMF feed-forward", True, rare=True, only="foc")
    """Whether the current loop feeds forward the back-EMF."""
    resistance_feedforward: _Switch = key("R feed-forward", False, rare=True, only="foc")
    """Whether the current loop feeds forward the resistance times the current reference."""
    mtpa: Annotated[str | None, ChoiceOrOff((*MTPA_COMMANDS, "off"))] = key("MTPA", None, rare=True, only="foc")
    """Any value but "off" turns on maximum torque per amp (MTPA). The value says what the PID commands: the magnitude
    of the current as on VESC ("current"), the torque divided by the magnets' Kt ("torque"), or the q-axis current as in
    ST's SDK ("iq").
    """
    field_weakening: Annotated[bool | None, Flag()] = key("Field weakening", None, rare=True, only="foc")
    """Whether the drive applies negative d-axis current at high speed to keep the voltage within its limit."""
    weakening_voltage: _VoltageShare = key("Share of voltage held", None, rare=True, only="weakening")
    """The voltage that field weakening regulates to, as a fraction of the voltage limit. Default: 0.95."""
    max_weakening_current: Annotated[float | None, Quantity(u.CURRENT)] = key(
        "Most weakening current", None, rare=True, only="weakening"
    )
    """The largest d-axis current that field weakening may request. Default: max_current."""
    weakening_bandwidth: Annotated[float | None, Quantity(u.BANDWIDTH)] = key(
        "Weakening bandwidth", None, rare=True, only="weakening"
    )
    """The bandwidth of the field-weakening loop. Default: current_bandwidth divided by 25."""
    current_slew: Annotated[float | None, Quantity(u.CURRENT_RATE, optional=True)] = key(
        "Current slew limit", None, rare=True, only="foc"
    )
    """A limit on the rate of change of the current reference."""
    max_power: Annotated[float | None, Quantity(u.POWER, optional=True)] = key(
        "Power limit", None, rare=True, only="foc"
    )
    """A limit on the electrical power. The drive reduces the current reference to stay within it."""
    speed_cap: Annotated[float | None, Quantity(most=1, optional=True)] = key("Speed cap", None, rare=True)
    """The highest set speed that the drive accepts, as a fraction. 1 is the speed at which the back-EMF equals the
    voltage limit.
    """
    angle_advance: _Switch = key("Angle advance", True, rare=True)
    """Whether the drive advances the voltage's angle to compensate for the rotor's movement during the delay."""
    bus_compensation: _Switch = key("Bus compensation", True, rare=True)
    """Whether the drive scales the duty cycle by the measured bus voltage."""
    ignore_id: _Switch = key("Take id as zero", True, rare=True, only="volts")
    """Whether the d-axis current is assumed to be 0 when loop is "voltage", as in Xu et al. (2014). No firmware preset
    makes this assumption.
    """
    descriptions: Annotated[tuple[tuple[str, str], ...] | None, Descriptions()] = key(
        "Drive files", None, rare=True, only="never"
    )
    """The name and text of each drive file that the job uses. pidtune fills this in, so that a result is
    self-contained.
    """

    @property
    def max_voltage(self) -> float:
        """The voltage limit, in peak phase volts."""
        return self.voltage_use * self.dc_voltage / (2 if self.modulation == "sine" else math.sqrt(3))

    @property
    def max_command(self) -> float:
        """The limit of the PID's output, in `command_unit`, unless MTPA sets another."""
        return self.max_voltage if self.loop == "voltage" else self.max_current

    @property
    def has_mtpa(self) -> bool:
        return self.mtpa in MTPA_COMMANDS

    @property
    def command_unit(self) -> str:
        return "V" if self.loop == "voltage" else "A"

    @property
    def samples_per_speed_sample(self) -> int:
        return round(self.speed_sample_time / self.sample_time)

    @property
    def fixed_speed_filter(self) -> float:
        """The speed filter's lag, s, for gains that do not specify one."""
        return max(DEFAULT_SPEED_FILTER, self.least_speed_filter) if self.speed_filter == "tune" else self.speed_filter

    @property
    def least_speed_filter(self) -> float:
        """The shortest lag, s, at which the estimator is well damped at this sample rate."""
        period = self.speed_sample_time if self.estimates_at_speed_rate else self.sample_time
        return least_pll_lag(self.estimator_damping, period) if self.speed_estimator == "pll" else 0.0


class Sensor(Section):
    """The position sensor. If none is given, the drive measures the speed exactly."""

    counts_per_rev: Annotated[int | None, Count(2, 2**32, ("cpr", "counts"))] = key("Encoder counts per turn", None)
    """The counts in one mechanical turn. A quadrature encoder gives four counts per line."""
    bits: Annotated[int | None, Count(1, 32, ("bit", "bits", "-bit"))] = key("Encoder bits", None)
    """The resolution of an absolute encoder, in bits."""
    hall: Annotated[bool | None, Flag()] = key("Hall sensors", None)
    """Whether the drive uses Hall sensors, which give six edges per pole pair."""
    edge_timing: Annotated[bool | None, Flag()] = key("Edge timing", None, rare=True, only="counts")
    """Whether the speed is measured from the time between edges rather than from the counts per sample. Default: true
    with Hall sensors, and false otherwise.
    """
    edge_average: Annotated[int | None, Count(1, 64)] = key("Edges averaged", None, rare=True, only="timed")
    """The number of edges over which the speed is averaged when edge_timing is on. Default: 1."""
    sensorless: Annotated[bool | None, Flag()] = key("Sensorless", None, only="speed")
    """Whether an observer estimates the speed, with the lag of drive.speed_filter. Start-up is not simulated."""
    min_speed: Annotated[float | None, Quantity(u.SPEED)] = key(
        "Observer's lowest speed", None, rare=True, only="sensorless"
    )
    """The lowest speed that a sensorless observer can track. Default: 5% of the top speed."""
    encoder: Annotated[str | None, Choice(("magnetic", "optical"))] = key(
        "Kind of encoder", None, rare=True, only="encoder"
    )
    """The kind of encoder, which sets the default noise and eccentricity. Default: "magnetic" if bits is given as 16 or
    fewer, and "optical" otherwise.
    """
    noise: _AngleError = key("Angle noise", None, rare=True, only="encoder")
    """The rms noise in each reading of the angle. Default: a typical value for the kind of encoder."""
    noise_seed: Annotated[int | None, Count(0, 2**31)] = key("Seed of the noise", None, rare=True, only="encoder")
    """The random seed of the simulated angle noise. Default: 0."""
    eccentricity: _AngleError = key("Error once a turn", None, rare=True, only="encoder")
    """The amplitude of the angle error that repeats once per revolution. Default: a typical value for the kind of
    encoder.
    """
    eccentricity_twice: _AngleError = key("Error twice a turn", None, rare=True, only="encoder")
    """The amplitude of the angle error that repeats twice per revolution. Default: a typical value for the kind of
    encoder.
    """
    hall_error: _AngleError = key("Hall placement error", None, rare=True, only="hall")
    """The placement error of the Hall sensors, as an electrical angle. Default: 3 deg."""

    @property
    def kind(self) -> str:
        """One of "ideal", "counted", "timed" or "sensorless"."""
        if not self.counts_per_rev:
            return "sensorless" if self.sensorless else "ideal"
        return "timed" if self.edge_timing else "counted"

    @property
    def resolution(self) -> float:
        """The angle of one count, rad; 0 for an ideal sensor."""
        return 2 * math.pi / self.counts_per_rev if self.counts_per_rev else 0.0


class Controller(Section):
    """The control law of the speed PID, and the filters on its output."""

    terms: Annotated[str, Choice(("pid", "pi", "pd", "p"))] = key("Terms", "pid")
    """The terms to tune. Without an integral, the checks accept the steady error (droop) that a load causes. In a
    position job, "pd" means a single PD controller on position.
    """
    show_in: Annotated[str | None, Choice(tuple(GAIN_FORMS))] = key("Show gains in", None)
    """The units in which gains are shown. "series" shows Ki and Kd as times, "hz" shows the speed gain in Hz as servo
    drives do, "torque" uses Nm instead of amps, and "torque-series" uses Nm and times. Default: the drive's units, or
    those of the existing gains.
    """
    setpoint_weight: Annotated[float | Literal["tune"], Quantity(least=0, most=1, tunable=True)] = key(
        "Set-point weight, b", 1.0, only="speed-pid"
    )
    """The fraction of the set point that the P term sees, from 0 to 1, or "tune". Below 1 it reduces overshoot."""
    form: Annotated[str, Choice(("position", "velocity"))] = key("Form", "position", rare=True, only="speed-pid")
    """The discrete form of the PID: positional ("position") or incremental ("velocity"). The two differ only after the
    output saturates.
    """
    derivative_on: Annotated[str, Choice(("measurement", "error"))] = key(
        "Derivative acts on", "measurement", rare=True, only="speed-pid"
    )
    """The signal that the derivative acts on. With "error", a step in the set point causes a derivative kick."""
    derivative_filter: TimeOrZeroKey = key("Derivative filter, Tf", 1e-3, rare=True, only="derivative")
    """The time constant of the low-pass filter on the derivative."""
    integral_rule: Annotated[str, Choice(INTEGRAL_RULES)] = key("Integral rule", "backward", rare=True)
    """The integration rule. The integral adds the present sample's error ("backward"), the previous sample's error
    ("forward"), or their mean ("trapezoid").
    """
    anti_windup: Annotated[str, Choice(("conditional", "clamp", "decay", "back-calculation"))] = key(
        "Anti-windup", "conditional", rare=True, only="speed-pid"
    )
    """The anti-windup scheme of the positional form. During saturation, the integral is frozen ("conditional"), is
    clamped to the output limit ("clamp"), decays by 1% per sample ("decay"), or is reduced by the excess output
    ("back-calculation").
    """
    back_calculation: Annotated[float | None, Quantity(most=1)] = key(
        "Back-calculation gain", None, rare=True, only="back-calculation"
    )
    """The fraction of the excess output that back-calculation subtracts from the integral in each sample. Default: 1.
    """
    integral_on: Annotated[str, Choice(("speed", "angle"))] = key(
        "Integral acts on", "speed", rare=True, only="speed-pid"
    )
    """The signal from which the integral is formed. With "angle", the integral uses the measured angle, as a position
    loop does, and so avoids the lag of the speed estimator.
    """
    notch: _Notch = key("Notch", None)
    """A notch filter on the PID's output. Give its frequency, width and depth, such as "300 Hz, 150 Hz, 20 dB", or
    "tune".
    """
    notch2: _Notch = key("Second notch", None, rare=True)
    """A second notch filter on the PID's output. Give its frequency, width and depth, or "tune"."""
    lowpass: Annotated[float | Literal["tune"] | None, Quantity(u.RATE, tunable=True)] = key(
        "Low-pass cut-off", None, rare=True
    )
    """The cut-off frequency of a second-order low-pass filter on the PID's output, or "tune"."""
    torque_filter: Annotated[float | Literal["tune"] | None, Quantity(u.TIME, least=0, tunable=True)] = key(
        "Torque filter", None, rare=True
    )
    """The time constant of a first-order low-pass filter on the PID's output, or "tune"."""

    @property
    def has_integral(self) -> bool:
        return "i" in self.terms

    @property
    def fixed_torque_filter(self) -> float:
        """The torque filter's time constant, s, for gains that do not specify one."""
        return self.torque_filter if isinstance(self.torque_filter, float) else 0.0

    @property
    def fixed_filters(self) -> dict[str, float]:
        """The filters' parameters, for gains that do not specify them. Each is 0 unless the job fixes it."""
        found: dict[str, float] = {}
        for name, parameters in FILTERS.items():
            value = getattr(self, name)
            values = (
                value if isinstance(value, Notch) else [value if isinstance(value, float) else 0.0] * len(parameters)
            )
            found |= zip(parameters, values, strict=True)
        return found

    @property
    def tuned_filters(self) -> list[str]:
        return [name for name in FILTERS if getattr(self, name) == "tune"]

    @property
    def tuned_notches(self) -> list[str]:
        return [name for name in self.tuned_filters if name in NOTCHES]

    @property
    def fixed_setpoint_weight(self) -> float:
        """The set-point weight for gains that do not specify one."""
        return 1.0 if self.setpoint_weight == "tune" else self.setpoint_weight
