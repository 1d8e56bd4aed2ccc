"""The kernel's run beside python-control's, with the gap between them."""

from matplotlib.figure import Figure

from pidtune.design.loop import Loop
from pidtune.output.figures import style
from pidtune.output.figures.curves import thinned, time_unit
from pidtune.output.figures.palette import LIGHT, Theme, colour_of
from pidtune.output.verified import compared
from pidtune.tuning.verification import Verification


def draw_verification(figure: Figure, loop: Loop, checked: Verification, theme: Theme = LIGHT, title: str = "") -> None:
    style.start(figure, theme, title)
    output, gap = figure.subplots(2, 1, sharex=True, height_ratios=(2, 1))
    runs, (unit, per_second) = compared(loop, checked), time_unit(checked.kernel.time[-1])
    time = checked.kernel.time * per_second
    (ours,) = output.plot(*thinned(time, runs.kernel), color=colour_of("fegeda"), linewidth=3)
    (theirs,) = output.plot(*thinned(time, runs.reference), color=colour_of("de-eda"), linestyle="--")
    gap.plot(*thinned(time, runs.gap), color=theme.foreground, linewidth=0.8)
    gap.axhline(0, **style.guide_look(theme))
    label = f"{runs.name.capitalize()} ({runs.unit})"
    style.dress(output, theme, y_label=label, title=style.as_text(checked.entry.label))
    gaps = f"Kernel less python-control: {checked.rms_gap:.2g}% rms, {checked.peak_gap:.2g}% at the peak"
    style.dress(gap, theme, f"Time ({unit})", "Gap (% of set point)", gaps)
    style.read_in(output, gap.get_xlabel(), label)
    style.legend(figure, theme, [(ours, "Kernel"), (theirs, "python-control and SciPy")])
