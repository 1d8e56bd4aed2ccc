"""Simulation and assessment of the drive: the kernel, the linear loop, the metrics and the limits."""
