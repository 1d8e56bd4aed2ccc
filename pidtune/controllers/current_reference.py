"""The id and iq references for a command, with maximum torque per amp (MTPA) and field weakening.

A drive with neither feature has no such block. Its command is the iq reference, and its id reference is 0.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache

from pidtune.arrays import Floats
from pidtune.compiling import in_both_engines, inlined
from pidtune.controllers.block import Block, Holding, Linear, Signals, States, Tuned
from pidtune.controllers.lanes import COMMAND, REFERENCE_D, REFERENCE_Q, SPEED, RowAllocator, each_lane
from plant_models import MotorParameters, dq
from plant_models.linear import SteadyState, jacobian

MTPA_COMMANDS = ("current", "torque", "iq")  # What the command stands for, on the MTPA curve.
# Fractions of the voltage limit. The current loop needs some headroom.
LEAST_WEAKENING_VOLTAGE, MOST_WEAKENING_VOLTAGE = 0.5, 0.99
_NEWTON_STEPS = 4  # They leave an error of under 1e-9.
_JUST_SHORT, _JUST_PAST = 0.995, 1 + 1e-5  # Factors that keep a point to one side of a corner in the law.
# At the id of minimum voltage itself, the voltage has no slope for the weakening to follow.
_OF_THE_LEAST_VOLTAGE = 0.95
_AT_REST = 1e-9  # Electrical rad/s.
_speed_voltages = in_both_engines(dq.speed_voltages)


def saliency_of(motor: MotorParameters) -> float:
    """Return (Lq − Ld)/ψ, 1/A. The torque is Kt·(1 − saliency·id)·iq."""
    return (motor.lq - motor.ld) / motor.flux


@in_both_engines
def _best_d_part(saliency: float, magnitude: float) -> float:
    """Return the d component that maximises torque for a vector of this magnitude. It is valid at zero saliency."""
    ratio = saliency * magnitude
    return -2.0 * ratio * magnitude / (1.0 + math.sqrt(1.0 + 8.0 * ratio * ratio))


@in_both_engines
def id_beside(i_q: float, saliency: float) -> float:
    """Return the id that goes with this iq on the MTPA curve."""
    ratio = saliency * i_q
    return -2.0 * ratio * i_q / (1.0 + math.sqrt(1.0 + 4.0 * ratio * ratio))


@in_both_engines
def _on_the_curve(command: float, p: "CurrentReference") -> tuple[float, float]:
    """Return id and iq on the MTPA curve, before any field weakening."""
    if p.commands_magnitude:
        i_d = _best_d_part(p.mtpa_saliency, command)
        return i_d, math.copysign(math.sqrt(command * command - i_d * i_d), command)
    share = 1.0  # iq over the command.
    if p.commands_torque:  # On the curve, quartic·share⁴ + share = 1.
        quartic = (p.mtpa_saliency * command) ** 2
        share = 1.0 / math.sqrt(math.sqrt(1.0 + quartic))
        for _ in range(_NEWTON_STEPS):
            cubic = quartic * share * share * share
            share = (3.0 * cubic * share + 1.0) / (4.0 * cubic + 1.0)
    return id_beside(share * command, p.mtpa_saliency), share * command


@in_both_engines
def _deepest_ids(speed: float, p: "CurrentReference") -> tuple[float, float]:
    """Return the id of maximum torque per volt, and the lowest id that weakening may use, which is 0 at rest."""
    electrical = abs(p.pole_pairs * speed) + _AT_REST
    saliency = (p.real_lq - p.real_ld) / (p.real_lq * p.real_flux)
    deepest = (_best_d_part(saliency, p.weakening_voltage / electrical) - p.real_flux) / p.real_ld
    reactances = electrical * electrical * p.real_ld * p.real_lq
    useful = deepest * reactances / (reactances + p.real_resistance * p.real_resistance)
    return deepest, max(useful, -p.max_weakening_current)


@in_both_engines
def _voltages(i_d: float, i_q: float, speed: float, p: "CurrentReference") -> tuple[float, float]:
    """Return the steady-state vd and vq for these currents."""
    v_d, v_q = _speed_voltages(i_d, i_q, speed, p.real_ld, p.real_lq, p.real_flux, p.pole_pairs)
    return v_d + p.real_resistance * i_d, v_q + p.real_resistance * i_q


@in_both_engines
def _knee_id(i_q: float, speed: float, p: "CurrentReference") -> float:
    """Return an id just short of the one that minimises the voltage at this iq (−ψ/Ld if R is neglected)."""
    electrical = p.pole_pairs * speed
    reactance = electrical * p.real_ld
    pull = electrical * (p.real_resistance * i_q * (p.real_lq - p.real_ld) - reactance * p.real_flux)
    return _OF_THE_LEAST_VOLTAGE * pull / (p.real_resistance * p.real_resistance + reactance * reactance)


@in_both_engines
def _most_iq(i_d: float, speed: float, p: "CurrentReference") -> float:
    """Return the largest iq that the current and power limits allow at this id."""
    most = math.sqrt(max(p.max_current * p.max_current - i_d * i_d, 0.0))
    if p.max_reference_power == math.inf:
        return most
    back_emf = abs(p.pole_pairs * speed * (p.real_flux + (p.real_ld - p.real_lq) * i_d))
    spare = max(p.max_reference_power / 1.5 - p.real_resistance * i_d * i_d, 0.0)
    return min(most, (math.sqrt(back_emf**2 + 4.0 * p.real_resistance * spare) - back_emf) / (2.0 * p.real_resistance))


@in_both_engines
def _within_the_voltage(i_d: float, i_q: float, speed: float, p: "CurrentReference") -> float:
    """Return the nearest iq that `guard_voltage` can drive. Beyond it, the current loop would lose control."""
    v_d, v_q = _voltages(i_d, 0.0, speed, p)
    reactance = p.pole_pairs * speed * p.real_lq
    per_impedance = 1.0 / (reactance * reactance + p.real_resistance * p.real_resistance)
    centre = (reactance * v_d - p.real_resistance * v_q) * per_impedance
    spare = (p.guard_voltage * p.guard_voltage - v_d * v_d - v_q * v_q) * per_impedance
    reach = math.sqrt(max(centre * centre + spare, 0.0))
    return max(centre - reach, min(i_q, centre + reach))


@in_both_engines
def _references(ceiling: float, command: float, speed: float, p: "CurrentReference") -> tuple[float, float, float]:
    """Return the id and iq references under a ceiling on id, and the voltage headroom that they leave."""
    curve_d, i_q = _on_the_curve(command, p)
    if not p.weakening_voltage:
        most = _most_iq(curve_d, speed, p)
        return curve_d, max(-most, min(i_q, most)), 0.0
    i_d = max(min(curve_d, ceiling), min(_deepest_ids(speed, p)[0], max(curve_d, 0.0)))
    # Below this id, iq is reduced to keep the torque constant. Past the knee, lowering id alone would raise the voltage
    # again.
    kept = curve_d if p.commands_torque else max(i_d, min(curve_d, _knee_id(i_q, speed, p)))
    i_q *= (1.0 - p.saliency * kept) / (1.0 - p.saliency * i_d)
    most = _most_iq(i_d, speed, p)
    v_d, v_q = _voltages(i_d, max(-most, min(i_q, most)), speed, p)
    spare = p.weakening_voltage - math.sqrt(v_d * v_d + v_q * v_q)
    return i_d, max(-most, min(_within_the_voltage(i_d, i_q, speed, p), most)), spare


@in_both_engines
def _step(ceiling: float, command: float, speed: float, p: "CurrentReference") -> tuple[float, float, float]:
    """Return the next ceiling on id, and the id and iq references."""
    i_d, i_q, spare = _references(ceiling, command, speed, p)
    ceiling = i_d + p.weakening_rate * spare / (p.real_resistance + abs(p.pole_pairs * speed) * p.real_ld)
    return max(ceiling, _deepest_ids(speed, p)[1]), i_d, i_q


def _root(function: Callable[[float], float], low: float, high: float) -> float:
    """Return the zero of an increasing function in an interval, or the end at which the function is nearest zero."""
    from scipy.optimize import brentq  # Slow to load, and few jobs come here.

    return low if function(low) >= 0 else high if function(high) <= 0 else brentq(function, low, high, xtol=1e-12)


@dataclass(frozen=True)
class CurrentReference(Block):
    """The command selects a point on the MTPA curve, or else is iq. Field weakening then puts a ceiling on id:

        ceiling = id + rate·(weakening_voltage − |v|)/(R + p·|ω|·Ld)

    v is the steady-state voltage for the references. It stands for the drive's measured voltage, so it is computed from
    the real motor's constants. iq is limited to the part of the current limit that id leaves.
    """

    name = "current_reference"
    inputs = ("command", "speed")
    outputs = ("reference_d", "reference_q")

    max_current: float  # Peak amps.
    max_reference_power: float  # W; infinite for no cap.
    saliency: float  # The nominal motor's: see `saliency_of`.
    mtpa_saliency: float  # Equal to `saliency` with MTPA, and 0 without.
    commands_magnitude: bool
    commands_torque: bool  # The command is the torque divided by the magnets' Kt.
    real_resistance: float
    real_ld: float
    real_lq: float
    real_flux: float
    pole_pairs: int
    weakening_voltage: float = 0.0  # Peak phase volts; 0 for no field weakening.
    guard_voltage: float = 0.0  # The highest voltage that the references may need while the weakening catches up.
    weakening_rate: float = 0.0  # The fraction of the excess voltage that weakening removes in one sample.
    max_weakening_current: float = 0.0  # A

    @staticmethod
    def of(
        nominal: MotorParameters, real: MotorParameters, mtpa: str | None, max_current: float, max_power: float
    ) -> "CurrentReference":
        """Return the block without field weakening. Any `mtpa` that is not in `MTPA_COMMANDS` turns MTPA off."""
        return CurrentReference(
            max_current=max_current,
            max_reference_power=max_power,
            saliency=saliency_of(nominal),
            mtpa_saliency=saliency_of(nominal) if mtpa in MTPA_COMMANDS else 0.0,
            commands_magnitude=mtpa == "current",
            commands_torque=mtpa == "torque",
            real_resistance=real.resistance,
            real_ld=real.ld,
            real_lq=real.lq,
            real_flux=real.flux,
            pole_pairs=real.pole_pairs,
        )

    @property
    def full_command(self) -> float:
        """The command that asks for the full current limit, A."""
        i_d = _best_d_part(self.mtpa_saliency, self.max_current)
        i_q = math.sqrt(self.max_current**2 - i_d**2)
        if self.commands_magnitude:
            return self.max_current
        return i_q * (1 - self.mtpa_saliency * i_d) if self.commands_torque else i_q

    @property
    def torque_slope(self) -> float:
        """The slope of torque against command at the current limit and at rest, divided by the magnets' Kt."""
        full, magnet = self.full_command, 1.5 * self.pole_pairs * self.real_flux
        return (self.torque_of(full, 0.0) - self.torque_of(0.999 * full, 0.0)) / (0.001 * full * magnet)

    def voltage_of(self, i_d: float, i_q: float, speed: float) -> float:
        """Return the steady-state voltage for these currents, in peak phase volts."""
        return math.hypot(*_voltages(i_d, i_q, speed, self))

    def settled(self, command: float, speed: float) -> tuple[float, float]:
        """Return id and iq after the field weakening has settled."""
        i_d, i_q, spare = _references(math.inf, command, speed, self)
        if spare >= 0:
            return i_d, i_q
        lowest = min(_deepest_ids(speed, self)[1], i_d)
        ceiling = _root(lambda trial: -_references(trial, command, speed, self)[2], lowest, i_d)
        return _references(ceiling, command, speed, self)[:2]

    def torque_of(self, command: float, speed: float) -> float:
        """Return the steady-state torque for this command, N·m."""
        return dq.torque(*self.settled(command, speed), self.real_ld, self.real_lq, self.real_flux, self.pole_pairs)

    def command_within(self, voltage: float, speed: float) -> float:
        """Return the largest command whose steady currents need no more than this voltage."""
        return _root(lambda each: self.voltage_of(*self.settled(each, speed), speed) - voltage, 0.0, self.full_command)

    def awkward_torques(self, speed: float) -> list[float]:
        """Return the driving and braking torques at which weakening has just begun and iq is about to be cut, N·m.

        Between these torques, id follows iq with a lag and adds torque of its own. A loop's margins are smallest at the
        two ends of that range.
        """
        if not (self.weakening_voltage and self.saliency) or self.commands_torque:
            return []
        found = []
        for sign in (1, -1):

            def excess_voltage(size: float, sign: int = sign) -> float:
                return -_references(math.inf, sign * size, speed, self)[2]

            def excess_id(size: float, sign: int = sign) -> float:
                knee = _knee_id(_on_the_curve(sign * size, self)[1], speed, self)
                return _JUST_SHORT * knee - self.settled(sign * size, speed)[0]

            first = _root(excess_voltage, 0.0, self.full_command) * _JUST_PAST
            sizes = {first, max(first, _root(excess_id, 0.0, self.full_command))}
            found += [self.torque_of(sign * size, speed) for size in sizes if 0 < size < self.full_command]
        return found

    def command_for(self, torque: float, speed: float) -> float:
        """Return the command whose steady torque is nearest to this one (N·m)."""
        return _command_for(self, torque, speed)

    @property
    def states(self) -> tuple[str, ...]:
        return ("ceiling",)

    def step(self, states: Signals, inputs: Signals, tuned: Mapping[str, float]) -> tuple[Signals, Signals]:
        ceiling, *references = _step(states[0], inputs[0], inputs[1], self)
        return (ceiling,), references

    def linear(self, point: SteadyState, tuned: Tuned) -> Linear:
        magnetics = self.real_ld, self.real_lq, self.real_flux, self.pole_pairs
        command = self.command_for(dq.torque(point.current_d, point.current_q, *magnetics), point.speed)
        is_weakening = _references(math.inf, command, point.speed, self)[2] < 0

        def law(ceiling: float, command: float, speed: float) -> tuple[float, float, float]:
            """Step on one side of the corner at which weakening begins, since the slopes differ across it."""
            return _step(ceiling if is_weakening else math.inf, command, speed, self)

        slopes = jacobian(law, (point.current_d, command, point.speed), fineness=20)
        return Linear(slopes, self.inputs, self.outputs)

    def states_at(self, held: Holding, tuned: Tuned) -> States:
        return {"ceiling": held.current_d}

    @property
    def state_rows(self) -> Mapping[str, int]:
        return {"ceiling": _CEILING}


@lru_cache(maxsize=1024)  # A linear loop asks for its point, and then for the slopes there.
def _command_for(block: CurrentReference, torque: float, speed: float) -> float:
    end = math.copysign(block.full_command, torque)
    return _root(lambda command: block.torque_of(command, speed) - torque, min(end, 0.0), max(end, 0.0))


_CEILING = RowAllocator("current_reference")()


@inlined
def step_lanes(s: Floats, history: Floats, sample: int, setpoint: float, p: CurrentReference) -> None:
    for i in each_lane(s):
        found = _step(s[_CEILING + i], s[COMMAND + i], s[SPEED + i], p)
        s[_CEILING + i], s[REFERENCE_D + i], s[REFERENCE_Q + i] = found
