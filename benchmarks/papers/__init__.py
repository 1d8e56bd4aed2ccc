"""The five papers' experiments, rerun: `python -m benchmarks.papers`. docs/algorithms.md has the results."""

from benchmarks.papers import de, de_eda, fegeda, ga, glide

EXPERIMENTS = {
    "de": de.EXPERIMENTS,
    "de-eda": de_eda.EXPERIMENTS,
    "glide": glide.EXPERIMENTS,
    "fegeda": fegeda.EXPERIMENTS,
    "ga": ga.EXPERIMENTS,
}
