"""The columns and rows of the tables of results, which the terminal, the window and the report share."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

from pidtune.analysis.margins import Bode
from pidtune.constants import RPM
from pidtune.controllers.speed_pid import SpeedPid
from pidtune.design import Design
from pidtune.design.error_measures import IAE
from pidtune.design.gain_forms import GainForm
from pidtune.design.loop import Loop
from pidtune.design.parts import COST_TERMS
from pidtune.findings.model import COMMON_COUNTS
from pidtune.firmware.conversion import Setting
from pidtune.gains import GAIN_NAMES, PARAMETERS, Gains, Parameter
from pidtune.job import resolve
from pidtune.quantities.numbers import rounded
from pidtune.search.choice import EXISTING, is_unsafe_within_limits, overshoots_too_much
from pidtune.search.entries import UNSAFE, Entry, is_slower, slowness
from pidtune.simulation.metrics import (
    EXCESS_ERROR,
    HELD_PEAKS,
    MARGINS,
    METRICS,
    OFF_TARGET,
    PEAKS_OVER_SPEED,
    SENSITIVITY_PEAKS,
    unit_of,
)
from pidtune.tuning.result import Result, is_recommended, is_unfinished
from pidtune.tuning.trade_off import TradeOffPoint

# The verdict and the advice already cover these metrics.
_NEVER_SHOWN = ("stable", "reach_time", "peak_voltage", "reversal", "ripple_band")
# The shortest table shows these metrics only if an entry violates their limit, or has the verdict that they explain.
_SECONDARY = {"small_step_overshoot": "overshoots", "hunting": "uneven", "chatter": "noisy"}
_SECONDARY |= dict.fromkeys(("recovery_time", "stiffness"), "")
# These metrics scale with the load or the move, which may be very small, so they keep more decimals.
_DECIMALS = {
    "load_error": 12,
    "following_error": 6,
    "deflection": 6,
    "hunting": 4,
    "droop": 6,
    "lost_motion": 6,
    "stiffness": 12,
}
_PER_SAMPLE = "_per_sample"
SHOWN = "shown."  # The prefix of the name of a column that shows a gain in units other than SI.
_EXACT_DIGITS = 8
TERM_LABELS = {name: name.replace("_", " ") for name in COST_TERMS}
_GOALS = ("gain_margin_up_db", "gain_margin_down_db", "phase_margin_deg", "speed_bandwidth_hz")
_VERDICTS = {"slow": "misses a limit", "uneven": "safe, but uneven", "overcurrent": "peak current"}


@dataclass(frozen=True)
class Column:
    """One value of an entry: a gain, the cost or a metric. `per_si` converts the stored value to `unit`."""

    name: str
    label: str
    unit: str = ""
    per_si: float = 1.0
    loop: Loop | None = None  # Set for a gain that the loop must derive.
    setting: tuple[GainForm, Setting] | None = None  # Set for a gain that is shown in units other than SI.
    peak_limit: float = field(default=math.inf, compare=False)  # Set for a sensitivity peak that the job limits.

    @property
    def heading(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label

    def value(self, entry: Entry) -> float | None:
        """Return the entry's value in the unit of the heading."""
        if self.name == "cost":
            return entry.cost
        if self.name.startswith("cost."):
            return entry.cost_terms.get(self.name.removeprefix("cost."))
        if self.name not in METRICS:
            return self.of_gains(entry.gains)
        return None if (value := entry.metrics.get(self.name)) is None else self.per_si * value

    def of_gains(self, gains: Gains) -> float | None:
        """Return the value of a gain's column in the unit of the heading."""
        if self.setting:
            form, setting = self.setting
            return shown if math.isfinite(shown := rounded(form.value(setting, gains), _EXACT_DIGITS)) else None
        value = (self.loop.gain if self.loop else getattr)(gains, self.name.removesuffix(_PER_SAMPLE))
        return None if value is None else self.per_si * value

    def is_violated_by(self, entry: Entry) -> bool:
        """Return whether the entry's value is past its limit. `Entry.missed` names only one sensitivity peak."""
        return self.name in entry.missed or (entry.metrics.get(self.name) or 0) > self.peak_limit

    def text(self, entry: Entry) -> str:
        if self.setting:
            return self.setting[1].text(self.setting[0].value(self.setting[1], entry.gains))
        value = self.value(entry)
        if value is None:
            return "–"
        if self.name.startswith("cost"):
            return four_digits(value)
        if self.name not in METRICS:
            return f"{value:.6g}"
        if self.name in (*HELD_PEAKS, *PEAKS_OVER_SPEED, "integral_corner") and value < 100:
            return f"{value:#.4g}" if value >= 1 else f"{value:#.3g}"
        return f"{value:.0f}" if 100 <= abs(value) < 1e6 else f"{round(value, _DECIMALS.get(self.name, 3)):.3g}"


def _in_unit(name: str, label: str, unit: str, size: float = 1.0) -> Column:
    return Column(name, label, "ms", 1000.0) if unit == "s" else Column(name, label, unit, 1 / size)


def metric_column(loop: Loop, name: str) -> Column:
    return _in_unit(name, loop.metric_labels.get(name, METRICS[name].label).capitalize(), *unit_of(loop, name))


def limited_column(design: Design, name: str) -> Column:
    """Return the column of a metric, with the job's limit if the metric is a sensitivity peak."""
    limit = design.limits.get(name, math.inf) if name in SENSITIVITY_PEAKS else math.inf
    return replace(metric_column(design.loop, name), peak_limit=limit)


def _is_set(parameter: Parameter, value: float | None) -> bool:
    """Return whether a parameter has any effect. It has none at its upper bound, or at zero if it is a filter's."""
    return value not in (None, 0 if parameter.filter else parameter.most)


def setting_columns(entries: Sequence[Entry]) -> list[Column]:
    """Return a column for each parameter that these entries set, other than the gains of the loops."""
    return [
        _in_unit(parameter.name, parameter.label, parameter.unit)
        for parameter in PARAMETERS
        if parameter.section not in (None, "position")
        and any(_is_set(parameter, getattr(entry.gains, parameter.name)) for entry in entries)
    ]


def loop_columns(design: Design) -> list[Column]:
    """Return the columns of the loops' gains in SI, starting with the outermost loop."""
    return [Column(*gain, loop=design.loop) for gain in design.loop.shown_gains(design.drive.command_unit)]


def _is_idle(design: Design, setting: Setting, gains: Sequence[Gains]) -> bool:
    """Return whether a setting is for a term that is neither searched nor used by any of these gains."""
    name = setting.meaning.sets
    if name not in GAIN_NAMES[1:] or (setting.part, name) == ("parallel", "kd"):
        return False
    is_searched = any(design.search.range_of(name) or ())
    return setting.part == "position" or not (is_searched or any(getattr(each, name) for each in gains))


def shown_columns(design: Design, gains: Sequence[Gains]) -> list[Column]:
    """Return the columns of the loops' gains in the user's units. A loop that the drive's file lacks stays in SI."""
    form, parts = design.form, {setting.part for setting in design.form.settings}
    in_si = [] if "parallel" in parts else loop_columns(design)
    outer = [each for each in in_si if each.name == "position_kp" and "position" not in parts]
    inner = [each for each in in_si if each.name != "position_kp" and "speed" not in parts]
    own = [
        Column(SHOWN + each.name, each.name, each.written_unit, setting=(form, each))
        for each in form.settings
        if not _is_idle(design, each, gains)
    ]
    return [*outer, *own, *inner]


def per_sample_columns(design: Design) -> list[Column]:
    """Return Ki and Kd per sample, as the FEGEDA paper's incremental PID has them, if the job uses its cost."""
    if design.cost.kind != "paper":
        return []
    period, unit = design.drive.speed_sample_time, loop_columns(design)[0].unit
    return [Column(f"ki{_PER_SAMPLE}", "Ki·Ts", unit, period), Column(f"kd{_PER_SAMPLE}", "Kd/Ts", unit, 1 / period)]


def gain_columns(design: Design, entries: Sequence[Entry]) -> list[Column]:
    """Return the columns of the loops' gains, and of any other parameter that these entries set."""
    shown = shown_columns(design, [entry.gains for entry in entries])
    return [*shown, *per_sample_columns(design), *setting_columns(entries)]


def margins_to_show(design: Design, entries: Sequence[Entry]) -> list[str]:
    """Return the names of the margins that the job limits, and of the others that do not repeat another margin."""
    has_two = any(entry.metrics["gain_margin_down_db"] for entry in entries) or "gain_margin_up_db" in design.limits
    repeated = ["gain_margin_db"] if has_two else ["gain_margin_up_db"]
    if not design.loop.has_outer_loop:
        repeated.append("bandwidth_hz" if "speed_bandwidth_hz" in design.limits else "speed_bandwidth_hz")
    is_there = (name for name in MARGINS if any(entry.metrics[name] is not None for entry in entries))
    return [name for name in is_there if name not in repeated]


def columns(design: Design, entries: Sequence[Entry], *, details: bool = True) -> list[Column]:
    """Return the gains, the main metrics, any metric that violates a limit, and the cost.

    With `details`, the other metrics and the cost's terms follow.
    """
    missed = {name for entry in entries if entry.metrics["stable"] for name in entry.missed}

    def metric_columns(names: Iterable[str]) -> list[Column]:
        return [
            limited_column(design, name)
            for name in names
            if name in missed or any(entry.metrics[name] is not None for entry in entries)
        ]

    leading = list(design.loop.leading_metrics)
    if design.cost.kind == "paper":  # The paper compares its PIDs by rise time.
        leading.insert(leading.index("settling_time"), "rise_time")
    unshown = [*_NEVER_SHOWN, *(name for name in OFF_TARGET if name not in missed)]
    if all("final_error" in entry.missed for entry in entries if "end_error" in entry.missed):
        unshown.append("end_error")
    unshown += [EXCESS_ERROR] * (EXCESS_ERROR not in missed)
    unshown += [name for name in MARGINS if name not in (*margins_to_show(design, entries), *missed)]
    leading += [name for name in _GOALS if name in design.limits and name not in unshown]
    if design.form.has_gain_in_hertz and "speed_bandwidth_hz" not in leading:
        leading.append("speed_bandwidth_hz" if design.loop.has_outer_loop else "bandwidth_hz")
    if EXCESS_ERROR in design.limits and not design.move:
        leading.insert(leading.index("dip"), "final_error")
    others = [name for name in METRICS if name not in (*leading, *unshown)]
    found = [*gain_columns(design, entries), *metric_columns(leading)]
    if design.machine.cogging or any(entry.verdict == "uneven" for entry in entries):
        others.remove("speed_ripple")
        found += metric_columns(["speed_ripple"])
    if design.drivetrain.measured:
        others.remove("measured_sensitivity")
        found += metric_columns(["measured_sensitivity"])
    if not details:
        return [*found, *metric_columns(name for name in others if name in missed), Column("cost", "Cost")]
    terms = [Column(f"cost.{name}", f"Cost of {label}") for name, label in TERM_LABELS.items()]
    return [*found, Column("cost", "Cost"), *metric_columns(others), *terms]


def key_columns(design: Design, entries: Sequence[Entry]) -> list[Column]:
    """Return the shortest table's columns, with every metric that violates a limit or decides the choice."""
    overshoots = any(entry.kind == "algorithm" and overshoots_too_much(design, entry) for entry in entries)
    return [
        column
        for column in columns(design, entries, details=False)
        if column.name not in _SECONDARY
        or (overshoots and column.name == "small_step_overshoot")
        or any(column.is_violated_by(entry) or entry.verdict == _SECONDARY[column.name] for entry in entries)
    ]


def cell_text(entry: Entry, column: Column) -> str:
    """Return the text of a cell, with "!" in front of a value that violates its limit."""
    return f"! {column.text(entry)}" if column.is_violated_by(entry) else column.text(entry)


def exact(value: float) -> str:
    """Return the shortest text that reads back as exactly this number."""
    return repr(value).removesuffix(".0")


def speeds_text(speeds: tuple[float, float] | None, if_none: str = "–") -> str:
    """Return a range of speeds as text, in rpm."""
    return " to ".join(f"{rounded(speed / RPM, 4):g}" for speed in speeds) if speeds else if_none


def margin_text(name: str, value: float | None) -> str:
    """Format a stable loop's margin. With three integrators, the nearest gain margin may be the downward one."""
    if name == "gain_margin_db" and value is not None and value < 0:
        return f"{METRICS[name].show(-value)} downward"
    return METRICS[name].show(value)


def gain_margins_text(nearest: float | None, up: float | None, down: float | None) -> str:
    """Format the upward and downward gain margins if the loop has both, and otherwise the nearest one."""
    if up and down and math.isfinite(up + down):
        return "{} up and {} down".format(*map(METRICS["gain_margin_db"].show, (up, down)))
    return margin_text("gain_margin_db", nearest)


def margins_text(plot: Bode) -> str:
    """Format whichever of its gain margin and phase margin a stable loop has."""
    gain = gain_margins_text(plot.gain_margin_db, plot.gain_margin_up_db, plot.gain_margin_down_db)
    parts = [f"GM {gain}"] * math.isfinite(plot.gain_margin_db)
    parts += [f"PM {margin_text('phase_margin_deg', plot.phase_margin_deg)}"] * math.isfinite(plot.phase_margin_deg)
    return ", ".join(parts)


def cost_in_terms(design: Design, entry: Entry) -> str:
    """Return an entry's cost as a sum of its terms, or "" if the terms are unknown or the loop is unstable."""
    if not entry.cost_terms or not entry.metrics["stable"]:
        return ""
    terms = " + ".join(f"{term:.3g} {TERM_LABELS.get(name, name)}" for name, term in entry.cost_terms.items())
    measure = "" if design.cost.measure == IAE else f" on {design.cost.measure.name.upper()}"
    return f"{entry.label}, {design.cost.kind} cost{measure}: {entry.cost or 0:.4g} = {terms}"


def verdict(result: Result, entry: Entry, *, by_how_much: bool = False) -> str:
    """Return a few words on whether the gains can be used. "Slower" is relative to the recommended gains."""
    if is_recommended(result, entry):
        return "best so far (unfinished)" if is_unfinished(result) else "recommended"
    words = _VERDICTS.get(entry.verdict, entry.verdict)
    if has_only_least_cost(result, entry):
        return f"least cost, but {words}"
    if entry.missed and entry.verdict == "uneven":
        return "uneven: misses a limit"
    best = result.entry() if result.best and result.entry().verdict not in UNSAFE else None
    if best and entry.verdict == "safe" and is_slower(entry, best):
        return f"safe, but slower: error ×{slowness(entry, best):.1f}" if by_how_much else "safe, but slower"
    return f"unsafe: {words}" if entry.verdict in UNSAFE else words


def severity(entry: Entry, name: str | None = None) -> str:
    """Return "error" (unsafe), "warning" or "good" for an entry, or for its violated metric `name`."""
    if entry.verdict in UNSAFE:
        return "error"
    return "good" if entry.verdict == "safe" and not name else "warning"


def deciding_case(entry: Entry) -> str:
    """Return the worst tolerance corner or scenario for the first violated limit, or for the sensitivity peak."""
    return entry.worst_case.get(entry.missed[0] if entry.missed else "max_sensitivity", "")


def law(design: Design) -> str:
    """Describe the control law in a line. Show it with the gains, which act differently under another law."""
    drive, loop, pid = design.drive, design.loop, design.chain[SpeedPid]
    form = [f"{'velocity' if pid.is_velocity_form else 'positional'} form"]
    if any(design.search.range_of("kd") or ()):
        form.append(f"derivative on the {'error' if pid.derivative_on_error else 'measurement'}")
    name = loop.law_name.replace("PID", "PD") if EXCESS_ERROR in design.limits else loop.law_name
    parts = [name, *loop.law_details(form), f"{1 / drive.speed_sample_time:.6g} Hz"]
    output = "volts" if drive.loop == "voltage" else "peak amps"
    firmware = f", as in {drive.firmware.name}" if drive.firmware else ""
    return f"{', '.join(parts)}{firmware}; {loop.error_units}, output in {output}"


def gains_text(design: Design, entry: Entry, *, as_shown: bool = False) -> str:
    """Return an entry's gains with all their digits and their units, in SI or (`as_shown`) in the user's units."""
    parts = [f"{each.label} = {exact(each.value(entry) or 0.0)} {each.unit}" for each in loop_columns(design)]
    parts = [shown_text(design, entry.gains)] if as_shown and design.form.settings else parts
    parts += [f"{each.label.lower()} = {each.value(entry) or 0:g} {each.unit}" for each in setting_columns([entry])]
    return ", ".join(map(str.strip, parts))


def shown_text(design: Design, gains: Gains) -> str:
    """Return the gains of the loops as text, in the user's units."""
    parts = []
    for column in shown_columns(design, [gains]):
        if (value := column.of_gains(gains)) is not None:
            parts.append(
                f"{column.label} = {column.setting[1].text(value) if column.setting else exact(value)} {column.unit}"
            )
    return ", ".join(map(str.strip, parts))


def has_only_least_cost(result: Result, entry: Entry) -> bool:
    """Return whether a search ended on unsafe gains because the job turns off the limits that rule them out."""
    is_leader = entry.name == (result.best or result.nearest_miss) and entry.kind != "given"
    return is_leader and is_unsafe_within_limits(resolve(result.job), entry)


def is_scribble(result: Result, entry: Entry) -> bool:
    """Return whether to leave an unsafe baseline out of a plot, where it would hide the curves that matter.

    The existing gains, and a baseline that the job's limits allow, are left out only if they are unstable.
    """
    is_ruled_out = entry.verdict in UNSAFE and not entry.feasible
    is_wild = not entry.metrics["stable"] or (is_ruled_out and entry.name != EXISTING)
    return entry.kind == "baseline" and is_wild and entry.name != result.nearest_miss


def four_digits(value: float | None) -> str:
    return "–" if value is None else f"{value:#.4g}".removesuffix(".")


def trade_off_values(points: Sequence[TradeOffPoint]) -> dict[str, list[float | None]]:
    """Return the quantities that are traded against robustness at each point, keyed by their headings."""
    design = resolve(points[0].result.job)
    sensor = "" if design.drive.counts_per_rev else f" at {COMMON_COUNTS} counts"
    load = metric_column(design.loop, design.loop.giving_way)
    return {
        "Cost": [point.cost for point in points],
        load.heading: [load.value(point.result.entry()) if point.result.best else None for point in points],
        f"Current ripple{sensor} (%)": [point.ripple for point in points],
    }


def trade_off_rows(points: Sequence[TradeOffPoint]) -> list[list[str]]:
    """Return the headings, and then one row per sensitivity limit."""
    gains = gain_columns(resolve(points[0].result.job), [entry for point in points for entry in point.result.results])
    traded = trade_off_values(points)
    rows = [["Sensitivity limit", *(gain.heading for gain in gains), *traded]]
    for point, *values in zip(points, *traded.values(), strict=True):
        cells = [gain.text(point.result.entry()) if point.result.best else "–" for gain in gains]
        rows.append([f"{point.limit:g}", *cells, *map(four_digits, values)])
    return rows
