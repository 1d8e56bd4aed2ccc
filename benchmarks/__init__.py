"""Benchmarks, each run from a checkout as `python -m benchmarks.NAME`. The README beside this file has the results."""
