"""A run as a Python script."""

from collections.abc import Iterator, Mapping
from typing import Any

from pidtune.gains import Gains
from pidtune.job import Job


def _lines(value: Any, opening: str, depth: int) -> Iterator[str]:
    """One key a line. `repr` keeps a user's text as text."""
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
    """A script that tunes the job; or, given gains, simulates those. Those `beside` follow, by their names."""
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
            "# Gains holds a parallel PID as the cascade that takes a load alike. The headline has its own gains.",
            'print(*pidtune.headline(result), sep="\\n")',
        ]
    return "\n".join(lines) + "\n"
