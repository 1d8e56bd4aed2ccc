"""Warnings and notes about a set of gains, as data.

Rules examine a design and its entries, and return findings. `rank.py` orders the findings, and `wording.py` turns them
into text.
"""
