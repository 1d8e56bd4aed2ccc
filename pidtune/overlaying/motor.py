"""The machine over one sample, in plain Python. SciPy's integrator would take fifty times as long."""

import math

from plant_models import dq
from plant_models.mechanics import Machine, dry_friction, load_drag

_MAX_ANGLE_PER_STEP = 0.3  # How far the fastest motion may go, rad.


def _winding(step: float, resistance: float, inductance: float) -> tuple[float, float]:
    """The amps gained for each volt across the inductance: by the step's end, and on average over it."""
    decay = step * resistance / inductance
    return -math.expm1(-decay) / resistance, (1 + math.expm1(-decay) / decay) / resistance


class Motor:
    """It has no cogging, whose phase in a log is not known. `load` is a constant torque against a positive speed."""

    def __init__(self, machine: Machine, period: float, top_speed: float, holds_id: bool, load: float) -> None:
        self._machine, self._load = machine, load
        stiffness = machine.torque_constant * machine.back_emf_constant / machine.motor_inertia
        exchange = min(math.sqrt(stiffness / machine.lq), 3 * stiffness / machine.resistance)
        fastest = max(exchange, machine.pole_pairs * top_speed, machine.resonance if machine.is_elastic else 0.0)
        self._substeps = min(math.ceil(fastest * period / _MAX_ANGLE_PER_STEP), 100)
        self._step = period / self._substeps
        self._d = (0.0, 0.0) if holds_id else _winding(self._step, machine.resistance, machine.ld)
        self._q = _winding(self._step, machine.resistance, machine.lq)
        self._magnetics = machine.ld, machine.lq, machine.flux, machine.pole_pairs
        self._is_elastic, self._rotor_inertia = machine.is_elastic, machine.motor_inertia
        self.current_d = self.current_q = self.speed = self.angle = 0.0
        self._load_speed = self._twist = self._speed_gain = 0.0
        self.is_held = False  # At its speed, while the drive's other states settle.

    def hold_at(self, speed: float) -> None:
        m, self.is_held = self._machine, True
        self.speed = self._load_speed = speed
        if self._is_elastic:
            self._twist = (self._load + load_drag(speed, m.fan, m.load_friction)) / m.stiffness

    def advance(self, voltage_d: float, voltage_q: float) -> None:
        resistance, magnetics = self._machine.resistance, self._magnetics
        (end_d, mean_d), (end_q, mean_q) = self._d, self._q
        for _ in range(self._substeps):
            i_d, i_q, speed = self.current_d, self.current_q, self.speed
            left_d, left_q = voltage_d - resistance * i_d, voltage_q - resistance * i_q
            middle = speed + self._speed_gain / 2
            induced_d, induced_q = dq.speed_voltages(i_d, i_q, middle, *magnetics)
            usual_d, usual_q = i_d + mean_d * (left_d - induced_d), i_q + mean_q * (left_q - induced_q)
            induced_d, induced_q = dq.speed_voltages(usual_d, usual_q, middle, *magnetics)
            across_d, across_q = left_d - induced_d, left_q - induced_q
            self.current_d, self.current_q = i_d + end_d * across_d, i_q + end_q * across_q
            if not self.is_held:
                self._turn(dq.torque(i_d + mean_d * across_d, i_q + mean_q * across_q, *magnetics), middle)
            self._speed_gain = self.speed - speed
            self.angle += self._step * (speed + self.speed) / 2

    def _turn(self, torque: float, middle: float) -> None:
        m, step = self._machine, self._step
        if self._is_elastic:
            slip = self.speed - self._load_speed
            on_rotor = m.stiffness * (self._twist + step * slip / 2) + m.damping * slip
            on_load = self._load + load_drag(self._load_speed, m.fan, m.load_friction)
            self._load_speed += step * (on_rotor - on_load) / m.elastic_inertia
        else:
            on_rotor, slip = self._load + load_drag(middle, m.fan, m.load_friction), 0.0
        free = self.speed + step * dq.acceleration(torque - on_rotor, middle, m.friction, self._rotor_inertia)
        dry = dry_friction(middle, m.coulomb_friction, m.breakaway_excess, m.breakaway_speed)
        self.speed = math.copysign(max(abs(free) - step * dry / self._rotor_inertia, 0.0), free)
        if self._is_elastic:
            self._twist += step * (slip + self.speed - self._load_speed) / 2
