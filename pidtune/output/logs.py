"""Tables and summary lines for the results of `identify` and `overlay`."""

import math

from pidtune.constants import HERTZ
from pidtune.job import resolve
from pidtune.logs.identification.estimates import ESTIMATED, OF_A_SHAFT, OF_STICTION, Identification, show_speed
from pidtune.logs.overlay.overlay import Overlay
from pidtune.logs.recordings.response import GOOD_COHERENCE
from pidtune.simulation.metrics import METRICS

SEVERITIES = {"agrees": "good", "disagrees": "error", "cannot tell": "warning"}


def estimate_rows(found: Identification) -> list[list[str]]:
    """Return a row of headings, and then a row for each fitted value."""
    rows = [["Quantity", "Value", "95% interval", "Unit"]]
    shown = ESTIMATED | (OF_STICTION if found.breakaway_friction else {}) | (OF_A_SHAFT if found.resonance_hz else {})
    for name, (label, unit, in_a_line) in shown.items():
        estimate = getattr(found, name)
        if found.is_linear:
            label, unit = label.replace("inertia", "mass"), in_a_line
        if estimate:
            rows.append([label, f"{estimate.value:.4g}", f"{estimate.low:.4g} to {estimate.high:.4g}", unit])
        elif len(found.time) or name in OF_A_SHAFT:
            rows.append([label, "unknown", "–", unit])
    return rows


def fit_quality(found: Identification) -> str:
    """Return a sentence that says how well the model fits the recording, and which columns were fitted."""
    used = ", ".join(f'"{heading}"' for heading in found.columns.values())
    if len(found.time) or not found.response:
        return (
            f"The fit explains {math.floor(1000 * found.explained) / 10:g}% of the speed's variance, with an error of "
            f"{show_speed(found.rms_error, found.is_linear)} rms, over {len(found.time):,} samples of {used}."
        )
    response = found.response
    hertz = response.frequency[response.coherence >= GOOD_COHERENCE] / HERTZ
    lag = (
        ""
        if response.reference_lag is None
        else f" The lag from the reference to the speed is {1000 * response.reference_lag:.2g} ms."
    )
    return (
        f"The fit to {used} has a median error of {response.median_error:.2g} dB, over {len(hertz):,} coherent "
        f"frequencies from {hertz[0]:.3g} to {hertz[-1]:.4g} Hz.{lag}"
    )


def step_text(laid: Overlay) -> str:
    """Describe the step that the percentages refer to, or return "" if there is no step."""
    if not laid.step or not laid.step_size:
        return ""
    loop = resolve(laid.job).loop
    is_move = loop.controls == "position"
    unit, (before, after) = loop.output_unit, laid.step
    if is_move or abs(after - before) < laid.step_size / 2:
        return f"{'Move' if is_move else 'Swing'} of {unit.show(laid.step_size, 3)}"
    return f"{before / unit.size:.4g} to {unit.show(after)}"


def shape_rows(laid: Overlay) -> list[list[str]]:
    """Return a row of headings and a row for each metric, or no rows if the log has no step to measure."""
    if laid.logged_shape.overshoot is None:
        return []
    rows = [[step_text(laid), "Log", "Model"]]
    for name, *values in zip(laid.logged_shape._fields, laid.logged_shape, laid.predicted_shape, strict=True):
        metric = METRICS[name]
        cells = [
            "not in the log" if v is None else metric.show(round(v, 1) if metric.unit == "%" else v) for v in values
        ]
        rows.append([metric.label.capitalize(), *cells])
    return rows


def corrections_text(laid: Overlay) -> str:
    """List the keys that the corrected job changes, with their values."""
    return ", ".join(f"{path} = {value}" for path, value in laid.corrections.items() if value is not None)
