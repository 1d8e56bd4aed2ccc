"""A job's values as text in engineering units that reads back exactly, and a job as a Python script."""

import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from pidtune.gains import Gains
from pidtune.job import Job
from pidtune.job.keys import HostDelay, Period, Quantity
from pidtune.job.schema import Key
from pidtune.quantities import units as u

_EXACT_DIGITS = 15


def _prefixed(symbol: str, prefixes: str) -> list[tuple[str, float]]:
    sizes = {"k": 1e3, " ": 1.0, "m": 1e-3, "µ": 1e-6}
    return [(prefix.strip() + symbol, sizes[prefix]) for prefix in prefixes]


# Each unit with its size in SI, the largest first.
_USUAL_UNITS = {
    **{each: _prefixed(each.symbol, " mµ") for each in (u.TIME, u.INDUCTANCE, u.FLUX, u.FRICTION)},
    **{each: _prefixed(each.symbol, " m") for each in (u.RESISTANCE, u.TORQUE, u.LENGTH, u.LEAD)},
    **{each: _prefixed(each.symbol, "k ") for each in (u.RATE, u.POWER)},
    u.MASS: [("kg", 1.0), ("g", 1e-3)],
    u.INERTIA: [("kg·m²", 1.0), ("kg·cm²", 1e-4), ("g·cm²", 1e-7)],
}
_LEAST_IN_A_UNIT = {
    "Ω": 0.1,
    "Nm": 0.1,
    "kg·m²": 0.1,
    "kg·cm²": 0.1,
    "s": 0.5,
}  # The least number shown in any other unit is 1.


def _number(value: float, digits: int) -> str:
    return f"{float(f'{value:.{digits}g}'):.{_EXACT_DIGITS}g}"


def engineering(value: float, dimension: u.Dimension, digits: int = 4) -> str:
    """Format an SI value in the unit that suits its size, such as "6.21 mH"."""
    usual = _USUAL_UNITS.get(dimension) or [dimension.shown_in or (dimension.symbol, 1.0)]
    fitting = (unit for unit in usual if abs(value) >= unit[1] * _LEAST_IN_A_UNIT.get(unit[0], 1.0))
    symbol, size = next(fitting, usual[-1]) if value else usual[0]
    return f"{_number(value / size, digits)} {symbol}".strip()


def _quantity_text(kind: Quantity, value: float, digits: int) -> str:
    as_time = engineering(value, kind.dimension, digits)
    if not isinstance(kind, Period) or value <= 0:
        return as_time
    return min(as_time, engineering(1 / value, u.RATE, digits), key=len)  # "12 kHz", rather than "83.333… µs".


def value_text(key: Key, value: Any, digits: int | None = None) -> str:
    """Format a job's value as it would be typed, to `digits` digits or in full.

    A bare number gets its unit. If `digits` is None, a string stays as it was written.
    """
    kind = key.kind
    if isinstance(value, str) and digits and isinstance(kind, Quantity) and value.endswith(kind.dimension.symbol):
        with suppress(ValueError):
            if isinstance(number := kind.read(value), float):
                return _quantity_text(kind, number, digits)
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, dict) and (line := kind and kind.in_a_line(value)):
        return line
    if isinstance(value, list):
        return f"[{', '.join(value_text(key, item, digits) for item in value)}]"
    if isinstance(value, bool) or not isinstance(value, int | float):
        return json.dumps(value, default=str)
    if isinstance(kind, HostDelay) and value >= 1:
        return f"{value!r} periods"
    if isinstance(kind, Quantity) and not kind.dimension.if_bare and kind.dimension is not u.PERCENT:
        with suppress(OverflowError):  # A whole number may be too large for a float.
            return _quantity_text(kind, float(value), digits or _EXACT_DIGITS)
    return (repr(value) if digits is None or isinstance(value, int) else f"{value:.{digits}g}").removesuffix(".0")


def _lines(value: Any, opening: str, depth: int) -> Iterator[str]:
    """Yield a value as Python source, with one key on each line. `repr` keeps a user's text from becoming code."""
    indent = "    " * depth
    if isinstance(value, dict):
        yield f"{indent}{opening}{{"
        for name, item in value.items():
            yield from _lines(item, f"{name!r}: ", depth + 1)
        yield f"{indent}}},"
    elif isinstance(value, list) and any(isinstance(item, dict) for item in value):
        yield f"{indent}{opening}["
        for item in value:
            yield from _lines(item, "", depth + 1)
        yield f"{indent}],"
    else:
        yield f"{indent}{opening}{value!r},"


def python_script(job: Job, gains: Gains | None = None, beside: Mapping[str, Gains] | None = None) -> str:
    """Return a script that tunes the job, or simulates `gains`. It then simulates each set of gains in `beside`."""
    lines = [
        "import pidtune",
        "",
        "job = pidtune.Job.from_dict(",
        *_lines(job.to_dict(defaults=False), "", 1),
        ")",
        "result = pidtune.tune(job)" if gains is None else f"result = pidtune.simulate(job, pidtune.{gains!r})",
        "for entry in result.results:",
        "    print(entry.name, entry.gains, entry.cost, entry.feasible)",
        'print("best:", result.best)',
    ]
    for name, others in (beside or {}).items():
        lines += [
            f"{name} = pidtune.simulate(job, pidtune.{others!r}).entry()",
            f"print({name!r}, {name}.gains, {name}.cost, {name}.feasible)",
        ]
    if job.position.is_parallel:
        lines += [
            "# Gains stores a parallel PID as the cascade with the same disturbance response.",
            "# The headline shows the parallel PID's own gains.",
            'print(*pidtune.headline(result), sep="\\n")',
        ]
    return "\n".join(lines) + "\n"
