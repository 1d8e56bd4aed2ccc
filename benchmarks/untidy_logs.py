"""How often `overlay` is right on untidy logs, from a simulation that shares no code with it.

    python -m benchmarks.untidy_logs [JOBS [FIRST_SEED]]

Each random job is tuned. Its gains then run on drives with and without faults, and each run is logged with realistic
imperfections. Every drive has an inertia up to 10% off the job's, and some friction, stiction, cogging, backlash and
load that the job omits. Only released functions are called, so that an earlier release can take the same test.
"""

import math
import sys
import tempfile
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

import pidtune
from benchmarks.logs import write_log
from benchmarks.step_logs import Bench, sampled, steps
from benchmarks.timing import print_heading, print_row
from pidtune.arrays import Floats

_MAX_CURRENT, _LEAST_RATE = 10.0, 100.0  # A; Hz
_RISE_SAMPLES = (4, 60)  # Log samples from the step until the response reaches 90%.
_LOGS_OF_A_RIGHT_DRIVE = 3


def _between(rng: np.random.Generator, low: float, high: float) -> float:
    """Draw a value from a log-uniform distribution."""
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _maybe(rng: np.random.Generator, chance: float, low: float, high: float) -> float:
    return _between(rng, low, high) * (rng.random() < chance)


@dataclass(frozen=True)
class Subject:
    """A tuned job, and the ideal drive that it describes."""

    result: pidtune.Result
    bench: Bench
    reach_time: float  # Of a small step, s.
    settling_time: float
    largest_step: float  # The largest that stays under the current limit, rad/s or rad.


def subject_of(seed: int) -> Subject:
    """Return a random subject. Of every four seeds, two give a speed PI or PID, one a cascade and one a position PD."""
    rng, kind = np.random.default_rng(seed), ("speed", "speed", "cascade", "pd")[seed % 4]
    lag, kt = _between(rng, 5e-4, 3e-2), _between(rng, 0.05, 1.0)
    period, current_lag = min(max(lag / 20, 1e-4), 5e-4), lag * _between(rng, 0.3, 0.8)
    inertia, share = kt * _MAX_CURRENT * lag * _between(rng, 0.04, 0.3), rng.uniform(0.3, 0.7)
    tables: dict = {
        "motor": {"kt": f"{kt} Nm/Apk", "inertia": (1 - share) * inertia, "load_inertia": share * inertia},
        "drive": {"dc_voltage": 900 * kt, "max_current": _MAX_CURRENT, "sample_time": period, "speed_filter": lag},
        "controller": {"terms": "pd" if kind == "pd" else "pid" if seed % 8 == 0 else "pi"},
        "search": {"algorithms": ["de"]},
    }
    tables["drive"]["current_bandwidth"] = f"{1 / current_lag} rad/s"
    if kind != "speed":
        tables["position"] = {"move": f"{20 * lag} rad", "profile": "step"}
        tables["position"]["structure"] = "parallel" if kind == "pd" else "cascade"
        tables["position"] |= {"speed_limit": "500 rad/s"} if kind == "cascade" else {}
    job = pidtune.Job.from_dict(tables)
    gains = pidtune.tune(job).entry("de").gains
    bench = Bench(inertia, kt, _MAX_CURRENT, gains.kp, gains.ki, gains.kd, gains.position_kp or 0.0, period=period)
    bench = replace(bench, current_lag=current_lag + period, speed_lag=lag, load_share=share)
    bench = replace(bench, derivative_filter=job.controller.derivative_filter)
    run = bench.run(lambda _: 1e-6, 150 * lag)
    error = 1 - run["position" if bench.position_kp else "estimate"] / 1e-6
    reach, settling = run["time"][[np.argmax(error < 0.1), np.flatnonzero(np.abs(error) > 0.02)[-1]]]
    largest = 1e-6 * _MAX_CURRENT / np.abs(run["current"]).max()
    return Subject(pidtune.simulate(job, gains), bench, reach, max(settling, 3 * reach), largest)


def _real_drive(subject: Subject, size: float, rng: np.random.Generator) -> Bench:
    bench = subject.bench
    torque, is_move = bench.torque_constant * bench.max_current, bool(bench.position_kp)
    speed, friction = size / subject.reach_time if is_move else size, torque * _between(rng, 0.005, 0.05)
    return replace(
        bench,
        inertia=bench.inertia * _between(rng, 1 / 1.1, 1.1),
        dry_friction=friction,
        viscous_friction=torque * _maybe(rng, 0.5, 0.002, 0.02) / (3 * speed),
        breakaway_excess=friction * _maybe(rng, 0.5, 0.2, 1.0),
        breakaway_speed=speed * _between(rng, 0.01, 0.1),
        cogging=torque * _maybe(rng, 0.5, 0.003, 0.02),
        cogging_order=int(rng.choice([12, 24, 36, 84])),
        play=speed * subject.reach_time * _maybe(rng, 0.3, 0.003, 0.03),
        load=torque * _maybe(rng, 0.25, 0.01, 0.1),
        count=speed * bench.speed_lag * _maybe(rng, 0.7, 0.001, 0.01),
    )


def _as_logged(signal: Floats, period: float, delay: float, lag: float) -> Floats:
    """Return the signal delayed by `delay` and passed through a first-order filter."""
    kept = math.exp(-period / lag) if lag else 0.0
    return lfilter([1 - kept], [1, -kept], np.pad(signal, (round(delay / period), 0))[: len(signal)])


def untidy_log(subject: Subject, fault: Callable[[Bench], Bench], seed: int, path: Path) -> tuple[Path, float]:
    """Write a log, and return its path and its rate in Hz."""
    rng, reach, is_move = np.random.default_rng(seed), subject.reach_time, bool(subject.bench.position_kp)
    size, hold = subject.largest_step * rng.uniform(0.4, 0.85), subject.settling_time * rng.uniform(2, 4)
    drive = fault(_real_drive(subject, size, rng))
    if not is_move and seed % 5 == 0:  # Some users make a step that saturates the drive.
        size, hold = 3 * size, hold + 3 * reach
    period = max(min(reach / _between(rng, *_RISE_SAMPLES), 1 / _LEAST_RATE), drive.period)
    base = 0.0 if is_move or rng.random() < 0.4 else size * rng.uniform(1, 3)
    first = 2 * hold + rng.random() * period
    changes = [(0.0, base), (first, base + size)]
    changes += [(first + hold, base + size * rng.choice([2.0, 0.2]))] * (rng.random() < 0.4)
    stepped, ramp_time = steps(*changes), reach * (not is_move and seed % 5 == 1)

    def ramped(time: float) -> float:
        return sum(stepped(time - share * ramp_time / 20) for share in range(20)) / 20

    run = drive.run(ramped if ramp_time else stepped, changes[-1][0] + hold)
    output, delay = "position" if is_move else "estimate", _maybe(rng, 0.5, 0.3, 2.0) * min(period, reach / 8)
    run[output] = _as_logged(run[output], drive.period, delay, reach * _maybe(rng, 0.3, 0.02, 0.15))
    run["current"] = _as_logged(run["current"], drive.period, delay, reach * _maybe(rng, 0.4, 0.03, 0.3))
    log = sampled(run, period, rng, start=first - hold * rng.uniform(0.2, 0.8), jitter=_maybe(rng, 0.6, 0.05, 0.5))
    count = len(log["time"])
    log[output] += rng.normal(0, size * _between(rng, 0.001, 0.015) / (5 if is_move else 1), count)
    log["current"] += rng.normal(0, _MAX_CURRENT * _between(rng, 0.002, 0.02), count)
    if rng.random() < 0.3:  # A garbled sample.
        name, wrong_by = (output, size) if rng.random() < 0.5 else ("current", _MAX_CURRENT)
        log[name][rng.integers(count)] += wrong_by * rng.uniform(-2, 2)
    names = {"time": "time (s)", output: "position (rad)" if is_move else "speed (rad/s)"}
    names |= {"setpoint": "setpoint"} if ramp_time else {}
    names |= {
        name: heading for name, heading in (("setpoint", "setpoint"), ("current", "iq (A)")) if rng.random() < 0.7
    }
    return write_log(path, np.array([log[name] for name in names]), ",".join(names.values())), 1 / period


def _with_gains(factor: float) -> Callable[[Bench], Bench]:
    return lambda bench: replace(bench, kp=factor * bench.kp, ki=factor * bench.ki, kd=factor * bench.kd)


def _with_wide_play(bench: Bench) -> Bench:
    """Add backlash as wide as the motor would turn at full torque in three times the estimator's lag."""
    acceleration = bench.torque_constant * bench.max_current / bench.inertia
    return replace(bench, play=acceleration * (3 * bench.speed_lag) ** 2 / 2)


RIGHT = "Right"
DRIVES: dict[str, Callable[[Bench], Bench]] = {
    RIGHT: lambda bench: bench,
    "Half the gains": _with_gains(0.5),
    "Twice the gains": _with_gains(2),
    "Twice the inertia": lambda bench: replace(bench, inertia=2 * bench.inertia),
    "Three times the estimator's lag": lambda bench: replace(bench, speed_lag=3 * bench.speed_lag),
    "A fifth of the current limit": lambda bench: replace(bench, max_current=bench.max_current / 5),
    "Ten times the gains": _with_gains(10),
    "Stiction of a fifth of the torque": lambda bench: replace(bench, breakaway_excess=2 * bench.torque_constant),
    "Large backlash": _with_wide_play,
}


def logs_of(seed: int) -> list[tuple[str, int]]:
    """Return each drive's name, with the seed of its log."""
    names = [RIGHT] * (_LOGS_OF_A_RIGHT_DRIVE - 1) + list(DRIVES)
    return [(name, 100 * seed + number) for number, name in enumerate(names)]


def _verdicts(seed: int) -> list[tuple[str, str, str, float]]:
    subject, found = subject_of(seed), list[tuple[str, str, str, float]]()
    with tempfile.TemporaryDirectory() as folder:
        for name, log_seed in logs_of(seed):
            path, rate = untidy_log(subject, DRIVES[name], log_seed, Path(folder, "log.csv"))
            laid = pidtune.overlay(subject.result, path)
            found.append((name, laid.verdict, laid.cause, rate))
    return found


def main(jobs: int = 100, first_seed: int = 1000) -> None:
    with ProcessPoolExecutor() as pool:
        found = [each for rows in pool.map(_verdicts, range(first_seed, first_seed + jobs)) for each in rows]
    rates = np.array([rate for *_, rate in found])
    print(f"Rates from {rates.min():.0f} to {rates.max():.0f} Hz; {np.mean(rates < 150):.0%} are under 150 Hz.")
    print_heading("Drive", "Logs", "Agrees", "Cannot tell", "Disagrees", "Called unstable", "Commonest causes")
    for name in DRIVES:
        verdicts, causes = (Counter(each[part] for each in found if each[0] == name) for part in (1, 2))
        named = ", ".join(f"{cause} {count}" for cause, count in causes.most_common(4) if cause)
        counts = (verdicts[verdict] for verdict in ("agrees", "cannot tell", "disagrees"))
        print_row(name, verdicts.total(), *counts, causes["oscillation"], named)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
