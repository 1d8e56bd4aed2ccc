"""Common units of angle and speed in SI, and the bounds on any input value."""

import math

TURN = 2 * math.pi  # rad
RPM = TURN / 60  # rad/s
HERTZ = TURN  # rad/s
# No motor comes near these, and within them no value overflows.
SMALLEST, LARGEST = 1e-15, 1e12
