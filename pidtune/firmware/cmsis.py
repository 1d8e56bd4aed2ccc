"""Arm CMSIS-DSP's `arm_pid_f32`. The export is a header that adds the filter and the clamp which the routine lacks."""

import numpy as np
from numpy.typing import NDArray

from pidtune.controllers.block import smoothing
from pidtune.controllers.current_reference import MTPA_COMMANDS
from pidtune.firmware.cautions import Caution, no_trajectory
from pidtune.firmware.description import Firmware, Units, Writer
from pidtune.firmware.law import Law, drive_keys, pid_keys, position_keys
from pidtune.firmware.settings import WITH, Configuration, NamedGain, Settings, c_comment, c_filters, c_float
from pidtune.firmware.values import GainUnits, Hardware, Tuning
from pidtune.gains import FILTERS

_TEMPLATE = """\
#ifndef PIDTUNE_CMSIS_H
#define PIDTUNE_CMSIS_H

#include "arm_math.h"

static inline void pidtune_cmsis_init(arm_pid_instance_f32 *pid)
{{
    pid->Kp = {kp};
    pid->Ki = {ki};
    pid->Kd = {kd};
    arm_pid_init_f32(pid, 1);
}}

{filters}/* Call every {sample_time:g} s. Start the estimate at 0. */
static inline float32_t pidtune_cmsis_filter(float32_t estimate, float32_t speed)
{{
    return estimate + {smoothing} * (speed - estimate);
}}

{position}/* Call every {period:g} s. */
static inline float32_t pidtune_cmsis_step(arm_pid_instance_f32 *pid, {argument}float32_t setpoint, float32_t estimate)
{{
    const float32_t limit = {limit};
    float32_t command = arm_pid_f32(pid, setpoint - estimate);
    command = command > limit ? limit : command < -limit ? -limit : command;
    pid->state[2] = command; /* Without this, the stored output winds up. */
{filtering}    return command;
}}

#endif
"""
_POSITION = """\
/* Returns the set point for pidtune_cmsis_step. Angles are the motor's, in rad. At rest, target_speed is 0. */
static inline float32_t pidtune_cmsis_position(float32_t target, float32_t target_speed, float32_t angle)
{{
    const float32_t limit = {limit};
    const float32_t setpoint = {kp} * (target - angle) + {feedforward} * target_speed;
    return setpoint > limit ? limit : setpoint < -limit ? -limit : setpoint;
}}

"""
_FILTERING = """\
    command = pidtune_filter(filters, command); /* Start the filters zeroed. */
    command = command > limit ? limit : command < -limit ? -limit : command;
"""


def _gain_units(hardware: Hardware) -> GainUnits:
    return GainUnits((1.0, hardware.speed_sample_time, 1 / hardware.speed_sample_time))


def _single_precision_gains(tuning: Tuning) -> NDArray[np.float32]:
    return np.array(_gain_units(tuning).from_si(tuning.gains), dtype=np.float32)


def _configure(tuning: Tuning) -> Configuration:
    kp, ki, kd = _single_precision_gains(tuning)
    # The routine keeps only these two sums and kd, in single precision, so a small ki loses digits.
    a0, a1 = float(kp + ki + kd), float(-kp - 2 * kd)
    run = (max(-a1 - 2 * float(kd), 0.0), max(a0 + a1 + float(kd), 0.0), float(kd))
    motion, cautions = tuning.motion, list[Caution]()
    if motion and not motion.is_step:
        cautions.append(no_trajectory("This header", motion, "rad") + ' The "c" export has one.')
    about = f"CMSIS has no sample time, so its gains are Kp, Ki·h and Kd/h for h = {tuning.speed_sample_time:g} s."
    gains = (
        *([NamedGain("position gain", f"{motion.position_kp:g}", "1/s", "position_kp")] if motion else []),
        *(
            NamedGain(f"arm_pid.K{term}", f"{gain:g}", "", f"k{term}")
            for term, gain in zip("pid", (kp, ki, kd), strict=True)
        ),
        NamedGain("period", f"{tuning.speed_sample_time:g}", "s", joint=WITH),
    )
    return Configuration(f"{about} {tuning.assumes}", {}, tuple(cautions), {"": _gain_units(tuning).to_si(run)}, gains)


def _text(tuning: Tuning, settings: Settings) -> str:
    (kp, ki, kd), position = _single_precision_gains(tuning), ""
    if motion := tuning.motion:
        outer = {"kp": motion.position_kp, "feedforward": motion.speed_feedforward, "limit": motion.speed_limit}
        position = _POSITION.format(**{name: c_float(value) for name, value in outer.items()})
    return _TEMPLATE.format(
        position=position,
        kp=c_float(float(str(kp))),
        ki=c_float(float(str(ki))),
        kd=c_float(float(str(kd))),
        sample_time=tuning.sample_time,
        period=tuning.speed_sample_time,
        smoothing=c_float(smoothing(tuning.sample_time, tuning.speed_filter)),
        limit=c_float(tuning.max_command),
        filters=c_filters(tuning.filters, tuning.speed_sample_time),
        argument="pidtune_filters *filters, " if tuning.filters else "",
        filtering=_FILTERING if tuning.filters else "",
    )


FIRMWARE = Firmware(
    name="cmsis",
    title="Arm CMSIS-DSP, arm_pid_f32",
    versions=((1,), (2,)),
    known_versions="1.x",
    units=Units(speed=_gain_units),
    law=Law(
        fixed=pid_keys("backward", "conditional", form="velocity", derivative_on="error", derivative_filter=0.0)
        | drive_keys(ignore_id=False),
        nearest_settings=lambda _: drive_keys(speed_estimator="lowpass", estimates_at_speed_rate=False),
        position=position_keys("cascade", torque_feedforward=0.0),
        command_filters=tuple(FILTERS),
        mtpa_commands=MTPA_COMMANDS,
        mtpa_setting="MTPA in your own code",
        weakening_setting="field weakening in your own code",
        takes_feedforward=True,
    ),
    writer=Writer(configure=_configure, text=_text, file_name="pidtune_cmsis.h", comment=c_comment),
)
