"""Converting a `[motor]` section from datasheet values to dq values."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from pidtune.errors import refuse
from pidtune.job.sections import Drive, Motor
from plant_models import datasheet

# Datasheets round each constant by itself, and quote some hot and some cold.
MAX_DISAGREEMENT = 0.05
FLUX_FROM = {
    "kt": datasheet.flux_from_kt,
    "ke_ll": datasheet.flux_from_ke_ll,
    "ke_phase": datasheet.flux_from_ke_phase,
    "kv": datasheet.flux_from_kv,
    "flux_power_invariant": datasheet.flux_from_power_invariant,
}
_HALF = datasheet.phase_from_line_to_line
OTHER_FORMS: dict[str, dict[str, Callable[[float], float]]] = {
    "resistance": {"resistance_ll": _HALF, "resistance_delta": datasheet.phase_from_delta_winding},
    "ld": {"ld_ll": _HALF, "inductance": float, "inductance_ll": _HALF},
    "lq": {"lq_ll": _HALF, "inductance": float, "inductance_ll": _HALF},
}
# For each dq key, the keys that can stand in for it.
STAND_INS = {name: tuple(forms) for name, forms in OTHER_FORMS.items()} | {
    "flux": tuple(FLUX_FROM),
    "pole_pairs": ("poles",),
}


def explanation(ratio: float, larger: str | None, pole_pairs: int) -> str:
    """Explain why two values of one constant may differ by this ratio, and say what to do.

    If the constant is the flux, `larger` is the key that gives the larger flux.
    """
    mix_up, gear = datasheet.likely_mix_up(ratio, pole_pairs), larger and datasheet.likely_gear(ratio)
    if not gear:
        return f"{f'The likely mix-up is {mix_up}. ' if mix_up else ''}Correct one, or remove it"
    opening = f"The likely mix-up is {mix_up}. Or it is" if mix_up else "That is probably"
    return f"{opening} {gear}, with {larger} at its output. Give every value at the rotor, and remove {larger}"


def _agreed(name: str, amounts: dict[str, float], written: Mapping[str, Any], pole_pairs: int) -> float:
    """Return the first amount, after checking that the others agree with it."""
    if not amounts:
        return 1.0  # The constant is unknown, and gets its placeholder once the drive is known.
    (first_key, first), *others = amounts.items()
    for other_key, other in others:
        ratio = max(other / first, first / other)
        if ratio > 1 + (0 if name == "pole_pairs" else MAX_DISAGREEMENT):
            larger = None if name != "flux" else first_key if first > other else other_key
            refuse(
                f"motor.{other_key}",
                written[other_key],
                f"this makes {name} {other:.4g}, but {first_key} makes it {first:.4g}. They disagree by "
                f"{100 * (ratio - 1):.0f}%, a factor of {ratio:.3g}. {explanation(ratio, larger, pole_pairs)}",
            )
    return first


def complete_motor(motor: Motor, written: Mapping[str, Any]) -> Motor:
    """Fill in the motor's dq values, and clear the keys that they came from."""
    given = {name: getattr(motor, name) for name in motor.model_fields_set}

    def amount(name: str, forms: Mapping[str, Callable[[float], float]], pole_pairs: int = 1) -> float:
        amounts = {key: convert(given[key]) for key, convert in {name: float, **forms}.items() if key in given}
        return _agreed(name, amounts, written, pole_pairs)

    if given.get("poles", 0) % 2:
        refuse("motor.poles", motor.poles, "poles come in pairs; if this counts pairs, write pole_pairs")
    values: dict[str, Any] = {name: amount(name, forms) for name, forms in OTHER_FORMS.items()}
    pole_pairs = values["pole_pairs"] = int(amount("pole_pairs", {"poles": lambda poles: poles / 2}))
    to_flux = {key: partial(convert, pole_pairs=pole_pairs) for key, convert in FLUX_FROM.items()}
    values["flux"] = amount("flux", to_flux, pole_pairs)
    cleared = [*(key for keys in STAND_INS.values() for key in keys), "load_shape", "load_mass", "load_diameter"]
    return motor.model_copy(update=values | dict.fromkeys(cleared))


def with_ideal_winding(motor: Motor, drive: Drive, written: Mapping[str, Any]) -> Motor:
    """Fill in an unknown resistance and inductance with values too small to affect the voltage limit much."""
    if motor.has_winding:
        return motor
    impedance = drive.max_voltage / drive.max_current
    values = {} if "resistance" in written or not motor.lacks("resistance") else {"resistance": impedance / 100}
    if "lq" not in written and motor.lacks("inductance"):
        fastest = max(drive.current_bandwidth, drive.max_voltage / motor.flux)  # rad/s
        # The current PI's integral rules agree only if L/R is several samples long.
        least = 4 * drive.sample_time * values.get("resistance", motor.resistance)
        values |= dict.fromkeys(("ld", "lq"), max(impedance / fastest / 2, least))
    return motor.model_copy(update=values)
