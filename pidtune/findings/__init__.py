"""What a user should know of some gains, as data.

Rules look at a design and its entries, and give findings. `rank.py` orders those, and `wording.py` words them.
"""
