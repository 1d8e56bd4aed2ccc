"""Conversions from a datasheet's constants to the amplitude-invariant dq frame.

The back-EMF is taken as sinusoidal. Arguments are in SI, with peak volts and amps and mechanical rad/s.
"""

import math

from plant_models.parameters import MotorParameters

SQRT3 = math.sqrt(3)

# Ratios that arise when a constant is read in the wrong convention.
_MIX_UPS = {
    "√2: peak and rms": math.sqrt(2),
    "√3: line-to-line and phase": SQRT3,
    "1.5: a torque constant and a back-EMF constant": 1.5,
    "2: poles and pole pairs, or peak and peak-to-peak": 2.0,
    "√1.5: power-invariant and amplitude-invariant dq, or both √2 and √3": math.sqrt(1.5),
    "√6: both peak and rms, and line-to-line and phase": math.sqrt(6),
    "9.55: rpm and rad/s": 60 / (2 * math.pi),
    "1000: a prefix, such as milli or kilo": 1000.0,
}
_LEAST_GEAR, _MOST_GEAR = 1.94, 330


def phase_from_line_to_line(value: float) -> float:
    """Return the phase resistance or inductance from the line-to-line value, for a star or a delta winding."""
    return value / 2


def phase_from_delta_winding(value: float) -> float:
    """Return the phase resistance of the equivalent star, given that of one winding of a delta."""
    return value / 3


def flux_from_kt(kt: float, pole_pairs: int) -> float:
    """Return the flux linkage in Wb, given Kt in N·m per peak amp."""
    return kt / (1.5 * pole_pairs)


def flux_from_ke_phase(ke: float, pole_pairs: int) -> float:
    """Return the flux linkage in Wb, given Ke in peak phase volts per rad/s."""
    return ke / pole_pairs


def flux_from_ke_ll(ke: float, pole_pairs: int) -> float:
    """Return the flux linkage in Wb, given Ke in peak line-to-line volts per rad/s."""
    return flux_from_ke_phase(ke / SQRT3, pole_pairs)


def flux_from_kv(kv: float, pole_pairs: int) -> float:
    """Return the flux linkage in Wb, given Kv in rad/s per peak line-to-line volt."""
    return flux_from_ke_ll(1 / kv, pole_pairs)


def flux_from_power_invariant(flux: float, pole_pairs: int) -> float:
    """Return the flux linkage in Wb, given its value in the power-invariant dq frame. `pole_pairs` has no effect."""
    return flux / math.sqrt(1.5)


def likely_mix_up(ratio: float, pole_pairs: int = 1) -> str | None:
    """Return the mix-up of conventions that explains a ratio (above 1) between two values of a constant, or None."""
    mix_ups = _MIX_UPS | {f"{pole_pairs}: electrical and mechanical speed": pole_pairs} if pole_pairs > 2 else _MIX_UPS
    distance, name = min((abs(math.log(ratio / r)), name) for name, r in mix_ups.items())
    return name if distance < 0.04 else None


def likely_gear(ratio: float) -> str | None:
    """Describe the gear that explains a ratio (above 1) between two values of the flux, or return None."""
    if not _LEAST_GEAR <= ratio <= _MOST_GEAR:
        return None
    if abs(ratio / round(ratio) - 1) < 0.03:
        return f"a gear of {round(ratio)}:1"
    return f"a gear of {math.ceil(ratio)}:1 or a little more, less its losses" if ratio > math.sqrt(6) else None


def rpm_per_volt(motor: MotorParameters) -> float:
    """Return Kv in rpm per peak line-to-line volt. It is inversely proportional to the flux."""
    return flux_from_kv(2 * math.pi / 60, motor.pole_pairs) / motor.flux


def kt_from_rpm_per_volt(kv: float) -> float:
    """Return Kt in N·m per peak amp, which is 8.27/Kv."""
    return 1.5 * flux_from_kv(kv * 2 * math.pi / 60, 1)
