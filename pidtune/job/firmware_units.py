"""SI gains to each firmware's own numbers, and back. Exports and `[compare]` both convert here."""

import math
from dataclasses import dataclass

from pidtune.errors import InputError
from pidtune.job.sections import Board, Drive
from pidtune.job.units import RPM
from plant_models import MotorParameters

TURN = 2 * math.pi  # rad
VESC_HIDDEN_DIVISOR = 20  # Its speed controller divides all three gains by this.
ST_SPEED_UNIT = 10  # Counts per rev/s.
_ST_TICK_RATE, _ST_USUAL_RATE = 2000, 1000  # Hz; the speed loop runs every so many ticks.

Triple = tuple[float, float, float]


def st_speed_rate(drive: Drive) -> int:
    """The job's speed-loop rate in Hz, if ST's loop can run at it; else ST's usual one."""
    rate = round(1 / drive.speed_sample_time)
    return rate if rate and not _ST_TICK_RATE % rate else _ST_USUAL_RATE


def st_counts_per_amp(board: Board) -> int:
    """ST's current unit, from the board's values."""
    if board.shunt is None or board.amplifier_gain is None:
        missing = [f"board.{name}" for name in ("shunt", "amplifier_gain") if getattr(board, name) is None]
        reason = "ST's gains are in ADC counts, which depend on it"
        message = f"{' and '.join(missing)} must be given: ST's gains are in ADC counts, which depend on the board"
        raise InputError(message, dict.fromkeys(missing, f"missing: {reason}"))
    counts = int(65536 * board.shunt * board.amplifier_gain / board.adc_reference)
    if counts < 1:
        raise InputError("board.shunt and board.amplifier_gain give under one ADC count an amp: check their units")
    return counts


@dataclass(frozen=True)
class GainUnits:
    """How a firmware's (kp, ki, kd) follow from ours.

    Attributes:
        factors: What multiplies our Kp, Ki and Kd; 0 for a term that the firmware lacks.
        places: Which of its kp, ki and kd each of ours becomes.
    """

    factors: Triple
    places: tuple[int, int, int] = (0, 1, 2)

    def from_si(self, gains: Triple) -> Triple:
        kp, ki, kd = (gains[term] * self.factors[term] for term in map(self.places.index, range(3)))
        return kp, ki, kd

    def to_si(self, native: Triple) -> Triple:
        terms = zip(self.places, self.factors, strict=True)
        kp, ki, kd = (native[place] / factor if factor else 0.0 for place, factor in terms)
        return kp, ki, kd


def gain_units(
    firmware: str,
    motor: MotorParameters,
    drive: Drive,
    board: Board,
    *,
    torque_constant: float | None = None,
    current_limit: float | None = None,
) -> GainUnits:
    """The conversion for a firmware. The last two are for a drive set up with other values than the job's."""
    period = drive.speed_sample_time
    per_turn = TURN * (torque_constant or motor.torque_constant)
    match firmware:
        case "odrive":
            return GainUnits((per_turn, per_turn, 0.0))
        case "moteus":
            # It runs a position loop: its kd acts on speed error, and its kp on the integral of that.
            factor = per_turn / board.rotor_to_output_ratio**2
            if drive.loop == "voltage":
                factor /= motor.resistance
            return GainUnits((factor, factor, 0.0), places=(2, 0, 1))
        case "vesc":
            factor = VESC_HIDDEN_DIVISOR * RPM / (motor.pole_pairs * (current_limit or drive.max_current))
            return GainUnits((factor, factor, factor))
        case "st-mcsdk":
            factor = st_counts_per_amp(board) * TURN / ST_SPEED_UNIT
            return GainUnits((factor, factor / st_speed_rate(drive), 0.0))
        case "cmsis":
            return GainUnits((1.0, period, 1 / period))
        case _:
            return GainUnits((1.0, 1.0, 1.0))
