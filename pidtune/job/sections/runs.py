"""The keys of the runs that gains are judged on: `[scenario]` and `[position]`."""

from typing import Annotated

from pidtune.constants import LARGEST
from pidtune.job.keys import (
    DERIVED,
    Choice,
    Flag,
    HostDelay,
    NameKey,
    Period,
    Quantity,
    Ramp,
    Section,
    Share,
    TimeOrZeroKey,
    TorqueOrZeroKey,
    key,
)
from pidtune.loops import STRUCTURES, is_one_pid
from pidtune.quantities import units as u

_Time = Annotated[float, Quantity(u.TIME)]
_Share = Annotated[float | None, Quantity(least=0, most=2)]


class Scenario(Section):
    """A simulated run from rest, on which the gains are judged."""

    speed: Annotated[float, Quantity(u.SPEED, least=-LARGEST)] = key("Set speed", DERIVED, only="speed")
    """The set speed. It may be negative, or 0 to hold still. Default: usually half the rated speed or half the top
    speed, whichever is lower.
    """
    duration: _Time = key("Duration", DERIVED)
    """The length of the run. Default: at least 130 times the drive's total lag and 8 times the acceleration time."""
    load_torque: TorqueOrZeroKey = key("Load step, TL", DERIVED)
    """The load step, which opposes the motion, or 0 for none. It acts at the motor unless written as "2 Nm at the
    load". Default: a quarter of the available torque, or less at low speed.
    """
    load_time: TimeOrZeroKey = key("Load comes at", DERIVED)
    """The time of the load step, or 0 to apply the load from the start. Default: halfway through the run."""
    load_release_time: Annotated[float | None, Quantity(u.TIME, optional=True)] = key(
        "Load lets go at", None, rare=True
    )
    """The time at which the load is released. Default: the load stays on."""
    brake: Annotated[bool | None, Flag()] = key("Load is a brake", None, rare=True, only="speed")
    """Whether the load only resists motion, as a brake or a hand does. Such a load can stall the rotor but cannot
    reverse it.
    """
    reference_speed: Annotated[float | None, Quantity(u.SPEED)] = key(
        "Reference speed at rest", None, rare=True, only="speed"
    )
    """The speed that percentages refer to when the set speed is 0. Default: the default value of scenario.speed."""
    ramp: Annotated[float | None, Ramp()] = key("Set-point ramp", None, rare=True, only="speed")
    """The set point's ramp, as a rate such as "2000 rpm/s" or a time to the set speed such as "50 ms". Default: the
    firmware's ramp, or a step.
    """
    name: NameKey = key("Scenario's name", None, rare=True)
    """A label for the scenario in tables and plots."""

    @property
    def scale(self) -> float:
        """The speed, rad/s, that errors are relative to and at which the sensor's lag is evaluated."""
        return abs(self.speed) or self.reference_speed or 0.0


class Position(Section):
    """A move, followed by a load step while holding. Giving a move makes a position job. Values are at the load."""

    move: Annotated[float | None, Quantity(u.TRAVEL)] = key("Move", None)
    """The distance to move, such as "2 rev", or "150 mm" if the load has a radius or a lead."""
    profile: Annotated[str | None, Choice(("trapezoid", "step"))] = key("Profile", None, only="position")
    """The motion profile of the set point. Default: "trapezoid", or "step" with SimpleFOC."""
    speed: Annotated[float | None, Quantity(u.SPEED)] = key("Top speed of the move", None, only="position")
    """The top speed of a trapezoid, or the speed limit of a step. Default: derived from the move and the drive."""
    acceleration: Annotated[float | None, Quantity(u.ACCELERATION)] = key("Acceleration", None, only="trapezoid")
    """The acceleration of the trapezoid. Default: half of the highest acceleration that the drive can give, or less on
    a slow drive.
    """
    window: Annotated[float | None, Quantity(u.TRAVEL)] = key("In-position window, ±", None, only="position")
    """The position tolerance: the largest error that counts as in position. Default: 0.1% of the move or 3.6° at the
    motor, whichever is less, but always at least two sensor counts and at least the backlash.
    """
    jerk_time: Annotated[float | None, Quantity(u.TIME, least=0)] = key("Jerk time", None, rare=True, only="trapezoid")
    """The time that the acceleration takes to build up. Default: 0."""
    speed_limit: Annotated[float | None, Quantity(u.SPEED)] = key("Speed limit", None, rare=True, only="cascade")
    """The limit on the speed set point in a cascade. Default: 1.2 times the speed of the trapezoid."""
    speed_feedforward: _Share = key("Speed feed-forward", None, rare=True, only="trapezoid")
    """The fraction of the profile's speed that is fed forward. Default: 1."""
    torque_feedforward: _Share = key("Torque feed-forward", None, rare=True, only="trapezoid")
    """The fraction of the profile's acceleration torque that is fed forward. Default: 1, or 0 if drive.loop is
    "voltage" or if an external controller, such as a PLC, closes the position loop.
    """
    gravity_feedforward: Annotated[float | None, Share()] = key("Gravity feed-forward", None, rare=True, only="weight")
    """The fraction of the load's nominal weight that is fed forward, or true for all of it. Default: 0."""
    structure: Annotated[str | None, Choice(tuple(STRUCTURES))] = key("Structure", None, rare=True, only="position")
    """The structure of the position loop: a P controller around the speed PID ("cascade"), or a single PID from the
    position error to the command ("parallel"). Default: "cascade".
    """
    feedback: Annotated[str | None, Choice(("sensor", "estimator"))] = key(
        "Angle comes from", None, rare=True, only="position"
    )
    """The source of the angle that the position loop uses: the sensor or the speed estimator. Default: "sensor"."""
    derivative: Annotated[str | None, Choice(("speed", "angle", "error"))] = key(
        "Derivative acts on", None, rare=True, only="parallel"
    )
    """What the D term of a parallel PID acts on: the speed error ("speed"), the change in the measured angle ("angle"),
    or the change in the position error ("error"). Default: "speed".
    """
    saturation: Annotated[str | None, Choice(("clamp", "headroom", "before-derivative"))] = key(
        "Saturation", None, rare=True, only="parallel"
    )
    """How a parallel PID saturates. "clamp" keeps the integral within the output limit, and "headroom" keeps it within
    what the P term leaves of that limit. "before-derivative" is like "clamp", but also clips the sum of P and I before
    D is added. Default: "clamp".
    """
    sample_time: Annotated[float | None, Period()] = key("Host's period or rate", None, rare=True, only="cascade")
    """The period or rate of a position loop that a host, such as a PLC, closes around a drive in speed mode. The period
    must be a whole multiple of the speed loop's period.
    """
    delay: Annotated[float | None, HostDelay()] = key("Host's delay", None, rare=True, only="host")
    """The delay of a host's position loop, from when the drive reads the angle to when it applies the host's speed
    command, such as "2 ms" or "2 periods". Default: one period.
    """

    @property
    def is_in_a_host(self) -> bool:
        return self.sample_time is not None or self.delay is not None

    @property
    def is_parallel(self) -> bool:
        return is_one_pid(self.structure)

    @property
    def differences_angle(self) -> bool:
        """Whether a parallel PID differentiates the angle instead of using the speed estimate."""
        return self.derivative in ("angle", "error")
