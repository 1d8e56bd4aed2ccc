"""Comparison of a real drive's log with the model's response to the same set point."""
