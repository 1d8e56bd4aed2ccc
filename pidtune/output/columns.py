"""Which values of an entry a table shows, and in what units."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from pidtune.design import Design
from pidtune.design.loop import Loop
from pidtune.design.parts import COST_TERMS
from pidtune.gains import PARAMETERS, Parameter
from pidtune.search.entries import Entry
from pidtune.simulation.metrics import METRICS, OFF_TARGET, SENSITIVITY_PEAKS, unit_of

_NEVER_SHOWN = ("stable", "reach_time", "peak_voltage", "reversal")  # The verdict and the advice tell of these.
# These scale with the load or the move, however small that is.
_DECIMALS = {"load_error": 12, "following_error": 6, "deflection": 6, "hunting": 4, "stiffness": 12}
_PER_SAMPLE = "_per_sample"
TERM_LABELS = {name: name.replace("_", " ") for name in COST_TERMS}


@dataclass(frozen=True)
class Column:
    """One value of an entry: a gain, the cost or a metric. `per_si` is how many of `unit` make the value's own."""

    name: str
    label: str
    unit: str = ""
    per_si: float = 1.0
    loop: Loop | None = None  # For a gain that only its loop can work out.

    @property
    def heading(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label

    def value(self, entry: Entry) -> float | None:
        """In the heading's unit."""
        if self.name == "cost":
            return entry.cost
        if self.name.startswith("cost."):
            return entry.cost_terms.get(self.name.removeprefix("cost."))
        name = self.name.removesuffix(_PER_SAMPLE)
        gain = self.loop.gain if self.loop else getattr
        value = entry.metrics.get(name) if name in METRICS else gain(entry.gains, name)
        return None if value is None else self.per_si * value

    def text(self, entry: Entry) -> str:
        value = self.value(entry)
        if value is None:
            return "–"
        if self.name.startswith("cost"):
            return f"{value:#.4g}"
        if self.name not in METRICS:
            return f"{value:.6g}"
        if self.name in (*SENSITIVITY_PEAKS, "integral_corner") and value < 100:
            return f"{value:#.4g}" if value >= 1 else f"{value:#.3g}"
        return f"{value:.0f}" if 100 <= abs(value) < 1e6 else f"{round(value, _DECIMALS.get(self.name, 3)):.3g}"


def _in_unit(name: str, label: str, unit: str, size: float = 1.0) -> Column:
    return Column(name, label, "ms", 1000.0) if unit == "s" else Column(name, label, unit, 1 / size)


def metric_column(loop: Loop, name: str) -> Column:
    # In motion control a settling time starts where the profile ends, and this one starts with the move.
    is_arrival = name == "settling_time" and loop.controls == "position"
    return _in_unit(name, "In position after" if is_arrival else METRICS[name].label.capitalize(), *unit_of(loop, name))


def _is_set(parameter: Parameter, value: float | None) -> bool:
    """A parameter at its upper bound has no effect, nor has a filter at zero."""
    return value not in (None, 0 if parameter.filter else parameter.most)


def setting_columns(entries: Sequence[Entry]) -> list[Column]:
    """Whatever these entries set besides their loops' gains."""
    return [
        _in_unit(parameter.name, parameter.label, parameter.unit)
        for parameter in PARAMETERS
        if parameter.section not in (None, "position")
        and any(_is_set(parameter, getattr(entry.gains, parameter.name)) for entry in entries)
    ]


def loop_columns(design: Design) -> list[Column]:
    """The gains of its loops, the outermost first."""
    return [Column(*gain, loop=design.loop) for gain in design.loop.shown_gains(design.drive.command_unit)]


def per_sample_columns(design: Design) -> list[Column]:
    """Under the FEGEDA paper's cost, Ki and Kd as its incremental PID has them. Both then have the unit of Kp."""
    if design.cost.kind != "paper":
        return []
    period, unit = design.drive.speed_sample_time, loop_columns(design)[0].unit
    return [Column(f"ki{_PER_SAMPLE}", "Ki·Ts", unit, period), Column(f"kd{_PER_SAMPLE}", "Kd/Ts", unit, 1 / period)]


def gain_columns(design: Design, entries: Sequence[Entry]) -> list[Column]:
    """The gains of the job's loops, and whatever else these entries set."""
    return [*loop_columns(design), *per_sample_columns(design), *setting_columns(entries)]


def columns(design: Design, entries: Sequence[Entry], *, details: bool = True) -> list[Column]:
    """The gains, what people judge by, any value that violates a limit, and the cost. Details follow those."""
    missed = {name for entry in entries if entry.metrics["stable"] for name in entry.missed}

    def metric_columns(names: Iterable[str]) -> list[Column]:
        return [
            metric_column(design.loop, name)
            for name in names
            if name in missed or any(entry.metrics[name] is not None for entry in entries)
        ]

    leading = list(design.loop.leading_metrics)
    if design.cost.kind == "paper":  # It compares its PIDs by this.
        leading.insert(leading.index("settling_time"), "rise_time")
    unshown = [*_NEVER_SHOWN, *(name for name in OFF_TARGET if name not in missed)]
    if all("final_error" in entry.missed for entry in entries if "end_error" in entry.missed):
        unshown.append("end_error")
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
