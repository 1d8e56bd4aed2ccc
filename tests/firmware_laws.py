"""Each firmware's speed and position loops in plain Python and in its own units, as its source has them.

They take the numbers of an export, and give amps. Nothing here uses the product's presets or conversions.
"""

import math

from tests.oracles import clip

TURN = 2 * math.pi
POLE_PAIRS, KV = 4, 14.6911  # The reference motor's, which the drive has from its own calibration.


class TrackingLoop:
    """A PLL observer with gains kp and ki, fed the angle that each speed sample adds."""

    def __init__(self, period, kp, ki):
        self.period, self.kp, self.ki = period, kp, ki
        self.angle = self.tracked = self.speed = 0.0

    def __call__(self, speed):
        self.angle += self.period * speed
        self.tracked += self.period * self.speed
        error = self.angle - self.tracked
        self.tracked += self.period * self.kp * error
        self.speed += self.period * self.ki * error
        return self.speed


def simplefoc(values, period):
    p, i, d, tf, limit = (
        float(values[f"motor.{name}"].rstrip("f"))
        for name in ("PID_velocity.P", "PID_velocity.I", "PID_velocity.D", "LPF_velocity.Tf", "current_limit")
    )
    filtered = integral = last_error = 0.0

    def estimator(speed):
        nonlocal filtered
        filtered = (tf * filtered + period * speed) / (tf + period)
        return filtered

    def pid(setpoint, estimate):
        nonlocal integral, last_error
        error = setpoint - estimate
        integral = clip(integral + i * period * (error + last_error) / 2, limit)
        output, last_error = p * error + integral + d * (error - last_error) / period, error
        return clip(output, limit)

    return pid, estimator


def odrive(values, period):
    gains, motor, encoder = (values["axis0"][part]["config"] for part in ("controller", "motor", "encoder"))
    limit, integral = motor["current_lim"] * motor["torque_constant"], 0.0

    def pid(setpoint, estimate):
        nonlocal integral
        error = (setpoint - estimate) / TURN
        torque = gains["vel_gain"] * error + integral
        integral = integral + gains["vel_integrator_gain"] * period * error if abs(torque) <= limit else 0.99 * integral
        integral = clip(integral, gains["vel_integrator_limit"])
        return clip(torque, limit) / motor["torque_constant"]

    return pid, TrackingLoop(period, 2 * encoder["bandwidth"], encoder["bandwidth"] ** 2)


def vesc(values, period):
    h = 1 / (25, 50, 100, 250, 500, 1000, 2500, 5000, 10000)[int(values["sp_pid_loop_rate"])]
    integral = derivative = last_error = 0.0

    def pid(setpoint, estimate):
        nonlocal integral, derivative, last_error
        error = (setpoint - estimate) * POLE_PAIRS * 60 / TURN
        derivative += values["s_pid_kd_filter"] * (values["s_pid_kd"] * (error - last_error) / (20 * h) - derivative)
        output = clip(values["s_pid_kp"] * error / 20 + integral + derivative, 1)
        integral, last_error = clip(integral + values["s_pid_ki"] * h * error / 20, 1), error
        return output * values["l_current_max"]

    return pid, TrackingLoop(period, values["foc_pll_kp"], values["foc_pll_ki"])


def moteus(values, period):
    natural = TURN * values["motor_position.sources.0.pll_filter_hz"] / 2.48
    encoder, target = TrackingLoop(period, 2 * natural, natural**2), 0.0

    def pid(setpoint, estimate):
        nonlocal target
        position = encoder.tracked / TURN
        slip = clip(target + setpoint / TURN * period - position, values["servo.max_position_slip"])
        target = position + slip
        torque = values["servo.pid_position.kp"] * slip + values["servo.pid_position.kd"] * (setpoint - estimate) / TURN
        return clip(torque * KV / 8.26993, values["servo.max_current_A"])

    return pid, encoder


def st_pi(values):
    """Return ST's integer PI, from an error in 0.1 rev/s to current counts."""
    kp, ki, limit = (values[name] for name in ("PID_SPEED_KP_DEFAULT", "PID_SPEED_KI_DEFAULT", "IQMAX"))
    total = 0

    def pi(error):
        nonlocal total
        total = clip(total + ki * error, limit * values["SP_KIDIV"])
        wanted = (kp * error >> values["SP_KPDIV_LOG"]) + (total >> values["SP_KIDIV_LOG"])
        total += clip(wanted, limit) - wanted
        return clip(wanted, limit)

    return pi


# The position loops. Each gives a function of the target, the angle and the speed estimate, and of the target's speed
# and acceleration. Those are the motor's, in radians.


def _sketch_pid(values, name, period, limit):
    p, i, d = (float(values[f"motor.{name}.{term}"].rstrip("f")) for term in "PID")
    integral = last_error = 0.0

    def pid(error):
        nonlocal integral, last_error
        integral = clip(integral + i * period * (error + last_error) / 2, limit)
        output, last_error = p * error + integral + d * (error - last_error) / period, error
        return clip(output, limit)

    return pid


def simplefoc_position(values, period):
    amps = float(values["motor.current_limit"].rstrip("f"))
    if values["motor.controller"].endswith("angle_nocascade"):
        alone = _sketch_pid(values, "P_angle", period, amps)
        return lambda target, angle, *_: alone(target - angle)
    outer = _sketch_pid(values, "P_angle", period, float(values["motor.velocity_limit"].rstrip("f")))
    inner = _sketch_pid(values, "PID_velocity", period, amps)
    return lambda target, angle, speed, *_: inner(outer(target - angle) - speed)


def odrive_position(values, period, vel_limit):
    gains, motor = (values["axis0"][part]["config"] for part in ("controller", "motor"))
    limit, integral = motor["current_lim"] * motor["torque_constant"], 0.0

    def loop(target, angle, speed, target_speed=0.0, acceleration=0.0):
        nonlocal integral
        error = clip((target_speed + gains["pos_gain"] * (target - angle)) / TURN, vel_limit) - speed / TURN
        torque = gains.get("inertia", 0) * acceleration / TURN + gains["vel_gain"] * error + integral
        integral = integral + gains["vel_integrator_gain"] * period * error if abs(torque) <= limit else 0.99 * integral
        integral = clip(integral, gains["vel_integrator_limit"])
        return clip(torque, limit) / motor["torque_constant"]

    return loop


def vesc_position(values, period, scale=1.0, division=1.0):
    integral = derivative = last_angle = waited = 0.0

    def loop(target, angle, *_):
        nonlocal integral, derivative, last_angle, waited
        angle, waited = math.degrees(angle) / division, waited + period
        error = (math.degrees(target) / division - angle + 180) % 360 - 180
        proportional = values["p_pid_kp"] * error
        integral = clip(integral + values["p_pid_ki"] * period * error, 1 - min(abs(proportional), 1))
        derivative += values["p_pid_kd_filter"] * (values["p_pid_kd_proc"] * (last_angle - angle) / waited - derivative)
        last_angle, waited = angle, waited * (angle == last_angle)
        return clip(proportional + integral + derivative, 1) * values["l_current_max"] * scale

    return loop


def moteus_position(values, period, kv, ratio=1.0):
    kp, ki, kd, ilimit = (values[f"servo.pid_position.{term}"] for term in ("kp", "ki", "kd", "ilimit"))
    integral, turns = 0.0, ratio / TURN

    def loop(target, angle, speed, target_speed=0.0, acceleration=0.0):
        nonlocal integral
        integral = clip(integral + ki * period * turns * (target - angle), ilimit)
        torque = kp * turns * (target - angle) + kd * turns * (target_speed - speed) + integral
        torque += TURN * values.get("servo.inertia_feedforward", 0) * turns * acceleration
        return clip(torque * ratio * kv / 8.26993, values["servo.max_current_A"])

    return loop


def st_position(values, counts_per_amp):
    kp, ki, kd = (values[f"PID_POSITION_{term}_GAIN"] for term in ("KP", "KI", "KD"))
    p_shift, i_shift, d_shift = (values[f"PID_POSITION_{term}DIV_LOG"] for term in ("KP", "KI", "KD"))
    limit, total, last_error = values["NOMINAL_CURRENT"], 0, 0

    def loop(target, angle, *_):
        nonlocal total, last_error
        error = round((target - angle) * 65536 / TURN)
        total = clip(total + ki * error, limit << i_shift)
        wanted = (kp * error >> p_shift) + (total >> i_shift)
        total += clip(wanted, limit) - wanted
        output, last_error = clip(wanted, limit) + (kd * (error - last_error) >> d_shift), error
        return clip(output, limit) / counts_per_amp

    return loop
