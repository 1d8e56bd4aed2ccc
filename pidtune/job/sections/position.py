"""The keys of `[position]`."""

from typing import Annotated

from pidtune.job.keys import Choice, Quantity, Section, key
from pidtune.quantities import units as u

_Share = Annotated[float | None, Quantity(least=0, most=2)]


class Position(Section):
    """A move, then a load step while holding. With a move, the job tunes a position loop. Values are at the load."""

    move: Annotated[float | None, Quantity(u.TRAVEL)] = key(
        "Move", None, 'How far: "2 rev"; or "150 mm", with a radius or lead.'
    )
    profile: Annotated[str | None, Choice(("trapezoid", "step"))] = key(
        "Profile", None, "How the set point gets there. Default: trapezoid; step under SimpleFOC.", only="position"
    )
    speed: Annotated[float | None, Quantity(u.SPEED)] = key(
        "Top speed of the move",
        None,
        "The trapezoid's top speed; for a step, the speed limit. Default: from the move and the drive.",
        only="position",
    )
    acceleration: Annotated[float | None, Quantity(u.ACCELERATION)] = key(
        "Acceleration",
        None,
        "The trapezoid's. Default: what half the spare torque gives, or less on a slow drive.",
        only="trapezoid",
    )
    window: Annotated[float | None, Quantity(u.TRAVEL)] = key(
        "In-position window, ±",
        None,
        "The error that counts as in position. Default: 0.1% of the move, within 2 counts and 3.6° of the motor.",
        only="position",
    )
    jerk_time: Annotated[float | None, Quantity(u.TIME, least=0)] = key(
        "Jerk time", None, "How long the acceleration takes to build up. Default: 0.", rare=True, only="trapezoid"
    )
    speed_limit: Annotated[float | None, Quantity(u.SPEED)] = key(
        "Speed limit",
        None,
        "A cascade's limit on its speed set point. Default: 1.2 times a trapezoid's speed.",
        rare=True,
        only="cascade",
    )
    speed_feedforward: _Share = key(
        "Speed feed-forward",
        None,
        "The share of the profile's speed that is fed forward. Default: 1.",
        rare=True,
        only="trapezoid",
    )
    torque_feedforward: _Share = key(
        "Torque feed-forward",
        None,
        "The same for the torque that its acceleration takes. Default: 1, or 0 in the voltage loop.",
        rare=True,
        only="trapezoid",
    )
    structure: Annotated[str | None, Choice(("cascade", "parallel"))] = key(
        "Structure",
        None,
        "A P controller over the speed PID; or one PID that takes a load as that does. Default: cascade.",
        rare=True,
        only="position",
    )
    feedback: Annotated[str | None, Choice(("sensor", "estimator"))] = key(
        "Angle comes from", None, "Whose angle the loop is given. Default: the sensor's.", rare=True, only="position"
    )
    derivative: Annotated[str | None, Choice(("speed", "angle", "error"))] = key(
        "Derivative acts on",
        None,
        "Parallel: it acts on the speed's error, or on the change of the angle or of the error.",
        rare=True,
        only="parallel",
    )
    saturation: Annotated[str | None, Choice(("clamp", "headroom", "before-derivative"))] = key(
        "Saturation",
        None,
        "Parallel: the integral is clamped at the limit, or to what Kp leaves; or PI is clipped too.",
        rare=True,
        only="parallel",
    )

    @property
    def is_parallel(self) -> bool:
        return self.structure == "parallel"
