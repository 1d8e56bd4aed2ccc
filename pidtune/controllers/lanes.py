"""The layout of the kernel's state: rows of one flat array `s`, with a lane in each row for every candidate.

Lane i of a row is `s[ROW + i]`. The offsets are constants, so a loop over the lanes compiles to vector instructions.
"""

from itertools import accumulate

from pidtune.arrays import Floats
from pidtune.compiling import inlined, vector_width
from pidtune.gains import BIQUAD_COEFFICIENTS, FILTERS

LANES = 32
VECTOR = vector_width()  # A group of candidates fills whole vectors of this many lanes.

# The parameters, and the values derived from them, that blocks read. Each has a row.
_TUNED = (
    *("estimator_gain", "estimator_memory", "estimator_lead"),
    *("kp", "ki", "kd", "setpoint_weight", "angle_gain", "position_kp", "parallel_kp", "parallel_ki"),
    "torque_smoothing",
    *(f"{name}_{coefficient}" for name in FILTERS for coefficient in BIQUAD_COEFFICIENTS),
    "ripple_band",  # The tallies read this one.
    "is_unloaded",  # 1 in a lane whose run has no load step, though its neighbours' runs have one.
)
# The number of rows that each part has, in memory order.
_ROW_COUNTS = {
    "signals": 17,
    "tuned": len(_TUNED),
    "sensor": 7,
    "estimator": 4,
    "angle_feedback": 2,
    "position_pid": 6,
    "speed_pid": 5,
    "command_filter": 7,
    "torque_filter": 1,
    "current_reference": 1,
    "current_pi": 6,
    "estimated_current": 1,
    "inverter": 2,
    "mechanics": 3,
    "tallies": 50,
}
_FIRST_ROWS = dict(zip(_ROW_COUNTS, accumulate(_ROW_COUNTS.values(), initial=0), strict=False))
STATE_SIZE = LANES * sum(_ROW_COUNTS.values())


class RowAllocator:
    """An allocator of one part's rows, which start at zero. A call reserves rows and returns the first's offset."""

    def __init__(self, part: str) -> None:
        self._part, self._taken = part, 0

    def __call__(self, count: int = 1) -> int:
        first, self._taken = self._taken, self._taken + count
        if self._taken > _ROW_COUNTS[self._part]:
            raise AssertionError(f"{self._part} takes more rows than lanes.py gives it")
        return LANES * (_FIRST_ROWS[self._part] + first)


TUNED_ROWS = {name: LANES * row for row, name in enumerate(_TUNED, _FIRST_ROWS["tuned"])}
_rows = RowAllocator("signals")
LAST_VECTOR = _rows()  # A single value: the index of the last vector in use. A small group skips the rest.


@inlined
def each_lane(s: Floats) -> range:
    """Return the lanes in use. To vectorise a loop, the compiler must see that they are whole vectors in one row."""
    return range(VECTOR * ((int(s[LAST_VECTOR]) & (LANES // VECTOR - 1)) + 1))


@inlined
def copy_row(s: Floats, source: int, target: int) -> None:
    for i in each_lane(s):
        s[target + i] = s[source + i]


# The signals that pass between blocks. A signal that is both a block's input and its output is changed in place.
SPEED, CURRENT_D, CURRENT_Q = _rows(), _rows(), _rows()
SLIP = _rows()  # The motor's speed minus the load's.
SENSED_SPEED, SPEED_ESTIMATE, COMMAND = _rows(), _rows(), _rows()
REFERENCE_D, REFERENCE_Q = _rows(), _rows()  # The current references, when the command is not simply iq.
VOLTAGE_D, VOLTAGE_Q = _rows(), _rows()
TWIST = _rows()  # The motor's angle minus the load's.
ANGLE, SENSED_ANGLE, SPEED_SETPOINT = _rows(), _rows(), _rows()  # Only a position loop uses these.
# Each of these is one value for all lanes: the profile's angle and speed, and its feed-forward command.
TARGET_ANGLE = _rows()
TARGET_SPEED, FEEDFORWARD = TARGET_ANGLE + 1, TARGET_ANGLE + 2
