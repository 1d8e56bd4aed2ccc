"""Our polynomials in w against python-control's state space, on loops with lightly damped resonances."""

import control
import numpy as np

import pidtune
from benchmarks.timing import EXAMPLES, duration, paired, print_heading, print_machine, print_row
from pidtune.gains import candidates_from
from pidtune.job import resolve
from tests import oracles, resonances

_CANDIDATES, _GRID_POINTS = 100, 300


def _row(job: pidtune.Job, count: int, damping: float) -> None:
    models = [resonances.resonance(hertz, damping, job.drive.sample_time) for hertz in np.geomspace(90, 1500, count)]
    kp, ki, kd = (np.array([0.02, 0.1, 1e-6]) * np.exp(np.random.default_rng(0).uniform(-4, 4, (_CANDIDATES, 3)))).T
    gains = [pidtune.Gains(*row) for row in zip(kp, ki, kd, strict=True)]
    candidates = candidates_from({**resolve(job).chain.fixed, "kp": kp, "ki": ki, "kd": kd}, _CANDIDATES)
    loop = resonances.resonant_loop(job, models)
    found = loop.check(candidates)
    stable, peaks, orders = np.array([resonances.exact(job, each, models) for each in gains]).T
    error = np.abs(found["max_sensitivity"] / peaks - 1)[stable == 1].max()

    # The least work per candidate in state space: the closed-loop poles, and the PID times a cached plant response.
    closed = control.feedback(control.series(*models, oracles.open_loop(job, gains[0]))).A
    matrices, plant = np.tile(closed, (_CANDIDATES, 1, 1)), np.ones((3, _GRID_POINTS), dtype=complex)

    def in_state_space() -> object:
        return np.linalg.eigvals(matrices), np.abs(1 + np.column_stack([kp, ki, kd]) @ plant).min(axis=1)

    pair = paired(in_state_space, lambda: loop.check(candidates), 50)
    times = (duration(seconds / _CANDIDATES) for seconds in (pair.second, pair.first))
    agreeing = f"{(found['stable'] == stable).sum()} of {_CANDIDATES}"
    print_row(int(orders[0]), damping, agreeing, f"{error:.0e}", *times, f"{pair.ratio:.2g}× faster")


def main() -> None:
    job = pidtune.load_job(EXAMPLES / "reference.toml")
    print_machine()
    print_heading("Order", "Damping", "Stability agrees", "Worst error of the peak", "Ours", "Eigenvalues", "Ratio")
    for count, damping in ((1, 0.02), (6, 0.02), (6, 0.002), (10, 0.002)):
        _row(job, count, damping)


if __name__ == "__main__":
    main()
