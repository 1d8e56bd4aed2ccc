"""Linear analysis of a chain of blocks around a motor: stability, margins and noise, with no time simulation."""
