"""The five papers' experiments, rerun: `python -m benchmarks.papers`. The README beside this file has the results."""

from benchmarks.papers import de, de_eda, fegeda, fegeda_pid, ga, glide

EXPERIMENTS = {
    "de": de.EXPERIMENTS,
    "de-eda": de_eda.EXPERIMENTS,
    "glide": glide.EXPERIMENTS,
    "fegeda": fegeda.EXPERIMENTS,
    "fegeda-pid": fegeda_pid.EXPERIMENTS,
    "ga": ga.EXPERIMENTS,
}
