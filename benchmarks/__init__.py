"""Measurements, each run from a checkout as `python -m benchmarks.NAME`. The docs hold the results."""
