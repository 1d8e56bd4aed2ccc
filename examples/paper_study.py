# %% [markdown]
# # The FEGEDA paper's study
#
# Xu et al. (2014) tune a motor's speed PID with FEGEDA and a GA, and compare them with Ziegler–Nichols.
# This script repeats the study with DE/EDA and DE added, first for one seed and then for 30. It needs pandas.
# The set point and the sample time are our assumptions. Do not put these gains on a motor.
#
# Run it as a script, or open it as a notebook with Jupytext or VS Code.

# %%
import pandas as pd

import pidtune

job = pidtune.example_job("paper")
result = pidtune.tune(job)
pidtune.plot(result, "side-by-side").savefig("paper-responses.png")
result

# %% [markdown]
# One seed says little about an algorithm, so each one runs 30 times with the same budget.

# %%
comparison = pidtune.compare(job, seeds=30)
pidtune.plot(comparison).savefig("paper-comparison.png")
comparison

# %%
runs = pd.DataFrame(comparison.to_records())
print(runs.groupby("label")[["cost", "overshoot", "rise_time", "settling_time"]].median())
for test in comparison.tests:
    outcome = "is better than" if test.is_significant else "cannot be told from"
    print(f"{test.better} {outcome} {test.worse}: p = {test.corrected_p_value:.2g}")
