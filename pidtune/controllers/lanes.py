"""Where the kernel keeps its state: rows of one flat array `s`, with a lane in each row for every candidate.

Lane i of a row is `s[ROW + i]`. The offsets are constants, so a loop over the lanes compiles to vector instructions.
"""

from pidtune.arrays import Floats
from pidtune.compiling import inlined

LANES = 32
VECTOR = 8  # Lanes in the widest of vector instructions.

TUNED_ROWS: dict[str, int] = {}
_rows_taken = 0


def rows(count: int = 1) -> int:
    """The offset of the first of some new rows, which start at zero. With a count of 0, the size of the state."""
    global _rows_taken
    _rows_taken += count
    return LANES * (_rows_taken - count)


def tuned_row(name: str) -> int:
    """The offset of a row that holds each candidate's parameter, or derived value, of this name."""
    if name not in TUNED_ROWS:
        TUNED_ROWS[name] = rows()
    return TUNED_ROWS[name]


LAST_VECTOR = rows()  # One value: a group with few candidates leaves its last lanes out.


@inlined
def each_lane(s: Floats) -> range:
    """Those in use. To vectorise a loop, the compiler must see that they are whole vectors, and within a row."""
    return range(VECTOR * ((int(s[LAST_VECTOR]) & (LANES // VECTOR - 1)) + 1))


@inlined
def copy_row(s: Floats, source: int, target: int) -> None:
    for i in each_lane(s):
        s[target + i] = s[source + i]


# The signals that pass between blocks. A block that gives a signal which it also takes changes it in place.
SPEED, CURRENT_D, CURRENT_Q = rows(), rows(), rows()
SLIP = rows()  # The motor's speed less the load's.
SENSED_SPEED, SPEED_ESTIMATE, COMMAND = rows(), rows(), rows()
VOLTAGE_D, VOLTAGE_Q = rows(), rows()
TWIST = rows()  # The motor's angle less the load's.
SENSED_ANGLE, SPEED_SETPOINT = rows(), rows()
# Each of these is one value for all lanes: where the profile is now, and the command that is fed forward for it.
TARGET_ANGLE = rows()
TARGET_SPEED, FEEDFORWARD = TARGET_ANGLE + 1, TARGET_ANGLE + 2
