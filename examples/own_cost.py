# %% [markdown]
# # A cost and an optimiser of your own
#
# The cost here is the time that the speed spends more than 1% from its set point, plus a small penalty on
# changes in the command. CMA-ES searches beside the four built-in algorithms. The job's limits and checks still apply.
# The script needs cma and pandas.
#
# Run it as a script, or open it as a notebook with Jupytext or VS Code.

# %%
from collections.abc import Callable

import cma
import numpy as np
import pandas as pd

import pidtune


def time_off_speed(trace: pidtune.Trace) -> float:
    """Return the time spent off speed in ms, plus 0.1 for each amp by which the command changes."""
    is_off = np.abs(trace.setpoint - trace.speed) > 0.01 * np.abs(trace.setpoint)
    return 1000 * trace.time[1] * is_off.sum() + 0.1 * np.abs(np.diff(trace.command)).sum()


def cma_es(objective: Callable, bounds: list[tuple[float, float]], evaluations: int, seed: int) -> None:
    """Run CMA-ES. pidtune records the best point, and stops the search when the evaluations are spent."""
    low, high = np.transpose(bounds)
    options = {"bounds": [low, high], "seed": seed + 1, "verbose": -9}  # To cma, a seed of 0 means a random one.
    cma.fmin2(objective, (low + high) / 2, 0.25, options, restarts=9)


# %%
# The job's step saturates the drive, so the cost cannot see the overshoot of a small step. A limit bounds it instead.
job = pidtune.example_job("reference").with_values({"limits.max_small_step_overshoot": "20 %"})
result = pidtune.tune(job, cost=time_off_speed, optimizers={"CMA-ES": cma_es})
result

# %%
print(*pidtune.headline(result), sep="\n")
print(pd.DataFrame(result.to_records())[["label", "verdict", "cost", "kp", "ki", "kd"]])
pidtune.save_report(result, "own-cost")
pidtune.plot(result, "convergence")
