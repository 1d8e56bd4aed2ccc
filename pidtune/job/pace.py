"""How much the job's own choices slow its loop, whatever the drive's lag would allow.

Each constraint is expressed as the lag τ of a drive on which a well-tuned loop would be equally slow. The length of a
run, the search ranges and the cost scales all follow from that lag.
"""

import math
from collections.abc import Iterator

import numpy as np

from pidtune.controllers.chain import Chain
from pidtune.firmware.conversion import held_by, of_part
from pidtune.firmware.described import gain_parts
from pidtune.gains import GAIN_NAMES
from pidtune.job.drive import job_hardware
from pidtune.job.drive_files import firmware_of
from pidtune.job.sections import Sections
from pidtune.loops.cascade import host_lag
from plant_models.mechanics import Machine

# The properties of a well-tuned loop, in terms of τ.
_CROSSOVER, _BANDWIDTH, _POSITION_GAIN, _NATURAL_FREQUENCY = 0.4, 0.75, 0.125, 0.16  # Times 1/τ.
_LONGEST_INTEGRAL_TIME = 25  # Times τ. A run is then still long enough to show the recovery from a load step.
_LAGS_OF_A_HOSTS_LAG = 1 / 3
_ANY_GAIN = 1e9


def _of_the_drives_ranges(sections: Sections, per_acceleration: float) -> Iterator[float]:
    if not (firmware := firmware_of(sections.drive)) or not (file := firmware.file):
        return
    position, scaling = sections.position, job_hardware(sections).scaling
    for part in gain_parts(file, position.structure if position.move else None, position.is_in_a_host):
        if not file.terms(part):
            continue
        most = held_by(of_part(file.settings(scaling, part), part), dict.fromkeys(GAIN_NAMES, np.array(_ANY_GAIN)))
        if part == "position":
            yield _POSITION_GAIN / float(most["kp"])
        elif part == "speed":
            yield _CROSSOVER * per_acceleration / float(most["kp"])
        else:
            yield _CROSSOVER * per_acceleration / float(most["kd"])
            yield _NATURAL_FREQUENCY * math.sqrt(per_acceleration / float(most["kp"]))


def _of_a_fixed_speed_loop(sections: Sections, per_acceleration: float) -> Iterator[float]:
    search = sections.search
    if sections.position.move and {"kp", "ki"} <= search.model_fields_set:
        (kp, most_kp), (ki, most_ki) = search.kp, search.ki
        if 0 < kp == most_kp and ki == most_ki:
            yield _CROSSOVER * per_acceleration / kp
            yield kp / ki / _LONGEST_INTEGRAL_TIME if ki else 0.0


def imposed_lag(sections: Sections, chain: Chain, machine: Machine) -> float:
    """Return the lag that the job imposes, in seconds, or 0 if there is none. `chain` is the drive's speed loop."""
    position, most = sections.position, sections.limits.max_bandwidth
    per_acceleration = machine.inertia / machine.torque_constant * (machine.resistance if chain.commands_voltage else 1)
    lags = [*_of_the_drives_ranges(sections, per_acceleration), *_of_a_fixed_speed_loop(sections, per_acceleration)]
    lags += [_BANDWIDTH / most] if most else []
    if position.is_in_a_host:
        own = max([chain.lag(sections.drive.max_voltage / machine.back_emf_constant), *lags])
        return own + _LAGS_OF_A_HOSTS_LAG * host_lag(position.sample_time, position.delay)
    return max(lags, default=0.0)
