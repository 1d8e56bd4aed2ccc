"""What was identified, as a table and a sentence."""

import math

from pidtune.constants import HERTZ
from pidtune.logs.identification.estimates import ESTIMATED, OF_A_SHAFT, Identification, show_speed
from pidtune.logs.recordings.response import GOOD_COHERENCE


def estimate_rows(found: Identification) -> list[list[str]]:
    """The headings, then one row for each fitted value."""
    rows = [["Quantity", "Value", "95% interval", "Unit"]]
    for name, (label, unit, in_a_line) in (ESTIMATED | (OF_A_SHAFT if found.resonance_hz else {})).items():
        estimate = getattr(found, name)
        if found.is_linear:
            label, unit = label.replace("inertia", "mass"), in_a_line
        if estimate:
            rows.append([label, f"{estimate.value:.4g}", f"{estimate.low:.4g} to {estimate.high:.4g}", unit])
        elif len(found.time):
            rows.append([label, "unknown", "–", unit])
    return rows


def fit_quality(found: Identification) -> str:
    """How well the model follows the recording, and which columns that was."""
    used = ", ".join(f'"{heading}"' for heading in found.columns.values())
    if len(found.time) or not found.response:
        return (
            f"The fit explains {math.floor(1000 * found.explained) / 10:g}% of the speed's variance, and errs by "
            f"{show_speed(found.rms_error, found.is_linear)} rms, over {len(found.time):,} samples of {used}."
        )
    response = found.response
    hertz = response.frequency[response.coherence >= GOOD_COHERENCE] / HERTZ
    lag = (
        ""
        if response.reference_lag is None
        else f" From the reference, the lag is {1000 * response.reference_lag:.2g} ms."
    )
    return (
        f"The fit to {used} errs by {response.median_error:.2g} dB in the median, over {len(hertz):,} coherent "
        f"frequencies from {hertz[0]:.3g} to {hertz[-1]:.4g} Hz.{lag}"
    )
