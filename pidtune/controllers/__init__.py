"""The blocks of a drive, one module each. `chain.py` lists them in the order that they run."""
