"""The drive's equations, compiled to run many candidates at once in vector lanes.

Time is the outer loop. Each stage of a sample is a branch-free inner loop over a block of candidates,
whose state lies in one flat array at constant offsets. Options are tested outside those loops.
"""
