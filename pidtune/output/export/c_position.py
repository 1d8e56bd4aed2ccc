"""The position loop's parts of the C header: the profile, the angle's feedback, and either controller."""

from pidtune.controllers.estimator import Estimator
from pidtune.firmware.values import Motion
from pidtune.output.export.target import Deployment

_PROFILE_STATE = """\
typedef struct {
    float angle, speed, acceleration;
} pidtune_point;

typedef struct {
    float start, end, angle;
    float rising, falling; /* When acceleration ends, and when deceleration starts, s. */
    long samples;
} pidtune_profile;

"""
_STEP = """\
static inline pidtune_point pidtune_follow(pidtune_profile *p, float target)
{
    const pidtune_point point = {target, 0.0f, 0.0f};
    p->start = p->end = p->angle = target;
    return point;
}

"""
_TRAPEZOID = """\
/* The motion under a unit acceleration that builds up over the jerk time. */
static inline pidtune_point pidtune_parabola(float time)
{
    const float jerk_time = PIDTUNE_JERK_TIME, late = time - 0.5f * jerk_time;
    pidtune_point point = {0.0f, 0.0f, 0.0f};
    if (time >= jerk_time) {
        point.angle = 0.5f * late * late + jerk_time * jerk_time / 24.0f;
        point.speed = late;
    } else if (time > 0.0f) {
        point.speed = time * time / (2.0f * jerk_time);
        point.angle = point.speed * time / 3.0f;
    }
    return point;
}

/* Unit acceleration up to the speed `rising`. Subtracting two long parabolas would lose a float's precision. */
static inline pidtune_point pidtune_run_up(float time, float rising)
{
    pidtune_point point = {rising * (time - 0.5f * (rising + PIDTUNE_JERK_TIME)), rising, 0.0f};
    if (time < rising + PIDTUNE_JERK_TIME) {
        const pidtune_point on = pidtune_parabola(time), off = pidtune_parabola(time - rising);
        point.angle = on.angle - off.angle;
        point.speed = on.speed - off.speed;
    }
    return point;
}

/* The square root of `square`, or `most` if that is less. Newton's method avoids the maths library. */
static inline float pidtune_root(float square, float most)
{
    float root = most, next = 0.5f * (most + square / most);
    while (next < root) {
        root = next;
        next = 0.5f * (root + square / root);
    }
    return root;
}

/* A new target starts a move from rest, wherever the profile is. The acceleration is the next update's mean. */
static inline pidtune_point pidtune_follow(pidtune_profile *p, float target)
{
    pidtune_point point = {target, 0.0f, 0.0f};
    if (target != p->end) {
        const float distance = target > p->angle ? target - p->angle : p->angle - target;
        p->start = p->angle;
        p->end = target;
        p->samples = 0;
        p->rising = p->falling = 0.0f;
        if (distance > 0.0f) {
            const float top = pidtune_root(distance * PIDTUNE_PROFILE_ACCELERATION, PIDTUNE_PROFILE_SPEED);
            p->rising = top / PIDTUNE_PROFILE_ACCELERATION;
            p->falling = distance / top;
        }
    }
    const float time = (float)p->samples * PIDTUNE_SAMPLE_TIME, next = time + PIDTUNE_UPDATE_TIME;
    if (p->rising > 0.0f && time < p->rising + p->falling + PIDTUNE_JERK_TIME) {
        const float rate = p->end > p->start ? PIDTUNE_PROFILE_ACCELERATION : -PIDTUNE_PROFILE_ACCELERATION;
        const pidtune_point up = pidtune_run_up(time, p->rising), down = pidtune_run_up(time - p->falling, p->rising);
        const float later = pidtune_run_up(next, p->rising).speed - pidtune_run_up(next - p->falling, p->rising).speed;
        point.angle = p->start + rate * (up.angle - down.angle);
        point.speed = rate * (up.speed - down.speed);
        point.acceleration = (rate * later - point.speed) / PIDTUNE_UPDATE_TIME;
        p->samples++;
    }
    p->angle = point.angle;
    return point;
}

"""
_START = """\
/* Call this before the loop is closed, so that the loop holds the motor's present angle. */
static inline void pidtune_start(pidtune_state *s, float angle)
{{
    static pidtune_state zeroed;
    *s = zeroed;
    s->profile.start = s->profile.end = s->profile.angle = angle;
{last}}}

"""
_ESTIMATED_ANGLE = """\
    /* The estimator's own angle, which follows from its error. */
    angle -= PIDTUNE_ESTIMATOR_PERIOD * (PIDTUNE_ESTIMATOR_MEMORY * s->estimator_error + s->estimate)
             - PIDTUNE_SAMPLE_TIME * s->estimate;
"""
_FEEDFORWARD = "    const float feedforward = PIDTUNE_ACCELERATION_FEEDFORWARD * point.acceleration;\n"
_OUTER_LOOP = """\
    const float correction = PIDTUNE_POSITION_KP * (point.angle - angle);
    const float setpoint = pidtune_within(correction + PIDTUNE_SPEED_FEEDFORWARD * point.speed, PIDTUNE_SPEED_LIMIT);
"""
# By `position.derivative`.
_RATES = {
    "speed": "    const float rate = PIDTUNE_SPEED_FEEDFORWARD * point.speed - s->estimate;",
    "angle": """\
    const float rate = (s->last_angle - angle) / (PIDTUNE_UPDATE_TIME * (1.0f + s->updates_still));
    s->updates_still = angle == s->last_angle ? s->updates_still + 1.0f : 0.0f;""",
    "error": "    const float rate = ((point.angle - s->last_target) - (angle - s->last_angle)) / PIDTUNE_UPDATE_TIME;",
}
_PARALLEL_PID = """\
    const float error = point.angle - angle;
{rate}
    s->derivative += PIDTUNE_UPDATE_TIME / (PIDTUNE_DERIVATIVE_FILTER + PIDTUNE_UPDATE_TIME)
                     * (PIDTUNE_POSITION_KD * rate - s->derivative);
    const float proportional = PIDTUNE_POSITION_KP * error;
    /* The integral rule takes part of the increment now, and the rest at the next update. */
    const float increment = PIDTUNE_POSITION_KI * PIDTUNE_UPDATE_TIME * error;
    const float room = {room};
    const float integral = pidtune_within(s->integral + PIDTUNE_INTEGRAL_NOW * increment, room);
    const float command = pidtune_clip({first} + s->derivative + feedforward);

    s->integral = integral + (1.0f - PIDTUNE_INTEGRAL_NOW) * increment;
    s->last_target = point.angle;
    s->last_angle = angle;
"""
_HEADROOM = "PIDTUNE_LIMIT - pidtune_clip(proportional < 0.0f ? -proportional : proportional)"


def constants(deployment: Deployment, motion: Motion) -> dict[str, tuple[float, str]]:
    """Return the value and the comment of each of the position loop's macros, by name."""
    found = {"POSITION_KP": (motion.position_kp, "rad/s per rad"), "SPEED_LIMIT": (motion.speed_limit, "rad/s")}
    if motion.is_parallel:
        notes = ("output per rad", "output per rad s", "output per rad/s")
        found = {
            f"POSITION_K{k}": (gain, note) for k, gain, note in zip("PID", deployment.pid_gains, notes, strict=True)
        }
    found["SPEED_FEEDFORWARD"] = (motion.speed_feedforward, "of the profile's speed")
    found["ACCELERATION_FEEDFORWARD"] = (motion.command_per_acceleration, "output per rad/s^2")
    if not motion.is_step:
        found["PROFILE_SPEED"] = (motion.speed, "rad/s")
        found["PROFILE_ACCELERATION"] = (motion.acceleration, "rad/s^2")
        found["JERK_TIME"] = (motion.jerk_time, "s")
    if deployment.job.position.feedback == "estimator":
        found["ESTIMATOR_PERIOD"] = (deployment.design.chain[Estimator].period, "s")
    return found


def parts(deployment: Deployment, motion: Motion) -> dict[str, str]:
    """Return the position loop's code, by its field in the header's template. Only a parallel PID replaces `law`."""
    position = deployment.job.position
    found = {
        "profile": _PROFILE_STATE + (_STEP if motion.is_step else _TRAPEZOID),
        "start": _START.format(last="    s->last_target = s->last_angle = angle;\n" * motion.is_parallel),
        "arguments": "float target, float angle",
        "follow": "    const pidtune_point point = pidtune_follow(&s->profile, target);\n",
        "outer": _ESTIMATED_ANGLE * (position.feedback == "estimator") + _FEEDFORWARD,
        "position_state": "    pidtune_profile profile;\n",
    }
    if not motion.is_parallel:
        return found | {"outer": found["outer"] + _OUTER_LOOP}
    is_clipped_first = position.saturation == "before-derivative"
    law = _PARALLEL_PID.format(
        rate=_RATES[position.derivative or "speed"],
        room=_HEADROOM if position.saturation == "headroom" else "PIDTUNE_LIMIT",
        first="pidtune_clip(proportional + integral)" if is_clipped_first else "proportional + integral",
    )
    return found | {"law": law, "memory": "last_target, last_angle, updates_still"}
