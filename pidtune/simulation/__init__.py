"""The drive simulated and judged: kernel, linear loop, metrics and limits."""
