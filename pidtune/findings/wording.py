"""The sentence of every finding, and the words of every part of one.

A wording is a template, or a function that chooses one. A template's fields are the values, and a field's format may
be one of `_FORMATS`, or a metric's name. A part is worded in its place, and a list of them is joined by its format.
"""

from collections.abc import Callable, Mapping
from string import Formatter
from typing import Any

from pidtune.design.loop import Loop
from pidtune.files import GUESSED_ENCODING
from pidtune.findings.finding import Finding, Part
from pidtune.firmware.cautions import other_gear
from pidtune.messages import EXCITE, IDENTIFY, Mention, Message, joined_messages, listed
from pidtune.quantities import units
from pidtune.simulation.metrics import METRICS, shown, unit_of

Values = Mapping[str, Any]
_Wording = str | Callable[[Values], str]


# How the job was read.

_ESTIMATED_IN = {"inertia": "inertia", "load-inertia": "inertia", "inductance": "inductance"}
_SENSORS = {"hall": "Halls", "magnetic": "a magnetic encoder", "optical": "an optical encoder"}


def _unknown_values(values: Values) -> str:
    names, text = values["names"], f"The job has no {listed([name.replace('-', ' ') for name in values['names']])}"
    unchecked = ["the rotor's turning between samples"] * ("pole-pairs" in names)
    if values["bandwidth"]:
        text += ", so the current loop is taken as ideal at {bandwidth:bandwidth}: see that yours is as fast"
        unchecked = ["the voltage that the current needs", "the back-EMF's pull on it", *unchecked]
    return f"{text}. Not checked: {listed([*unchecked, 'the coupling of the axes at speed'])}."


def _typical_flaws(values: Values) -> str:
    sizes = ", ".join(f'{name} = "{units.show(size, units.ANGLE)}"' for name, size in values["flaws"].items())
    return f"Assumed in [sensor], as typical of {_SENSORS[values['sensor']]}: {sizes}."


_OF_THE_JOB: dict[str, _Wording] = {
    "unlikely-value": "{path}: {reason}.",
    "unlikely": "{oddity}, which is unlikely. Check it, and its unit",
    "resistive-drop": "{resistance:.4g} Ω takes {drop:.3g} V at drive.max_current",
    "winding-time": "{inductance:.4g} H makes L/R {time:.3g} s",
    "top-speed": "{flux:.4g} Wb gives a top speed of {speed:speed} on {voltage:g} V",
    "acceleration-time": "{inertia:.4g} kg m^2 takes the bare rotor {time:.3g} s to its top speed",
    "friction-takes-all": "{friction:.4g} Nm s/rad takes all the torque at {speed:speed}",
    "tolerance-left-out": "{path} has no tolerance, so its ±{percent:.3g}% was left out.",
    "tolerance-taken": "The ± became tolerance.{name} = [{low:g}, {high:g}], over which the limits hold.",
    "battery": "{cells}S was read as {nominal:g} V, at {per_cell} V a cell. Full, it has {full:g} V.",
    "rms-by-custom": "{path} in mVmin was read as {vrms_per_krpm:g} Vrms/krpm, as servo makers mean it.",
    "convention-settled": '{path} was read as "{text}", since that agrees with {others: and }.',
    "at-the-motor": "{path}: {written} is {at_the_motor} at the motor.",
    "behind-the-gear": "{path}: {written} is the motor's, and {torque:torque} behind the gear. Or write \"{written} at "
    'the load".',
    "firmware-remark": "{remark}",
    "unconfirmed-import": "The import could not vouch for {lines:, }: a drive's files often hold a default or a guess "
    "there. Correct what is wrong, and delete what is right from saved.unconfirmed.",
    "typical-sensor-flaws": _typical_flaws,
    "shaft-taken-as-rigid": "The shaft is too stiff for this drive to feel, so the load was taken as rigid.",
    "stiffness-assumed": "The gear's stiffness is not given, so it was taken as {stiffness:.3g} Nm/rad at the load, "
    "which rings at {resonance_hz:g} Hz. If you know it, give load.stiffness or load.resonance.",
    "window-within-play": "position.window, ±{window:hunting}, is out of reach: it is finer than the gear's play of "
    "{play:hunting}, which no gains on the motor's sensor can take back. Widen it, or preload the gear.",
    "gear-without-load": "load.gear_ratio acts only on [load], which has no inertia or mass. [motor] is all at the "
    "rotor.",
    "measured-gap": "The measured response has no point between {low_hz:.3g} and {high_hz:.3g} Hz. There the margins "
    "rest on the job's model, and a resonance that it lacks would not show.",
    "measured-file": "measured.file: {remark}",
    "filter-left-out": lambda values: (
        f"{{firmware}} has no {'torque filter' if values['name'] == 'torque_filter' else 'notch or low-pass'} on its "
        "command, so controller.{name} was left out."
    ),
    "filter-not-described": "The file of {firmware} has no settings for controller.{name}, so it was not tuned. If the "
    "drive has that filter, give its values, or add it to a copy of the file.",
    "decimal-comma": "{path}: {written} was read as {read}, since other values have a decimal comma.",
    "terms-as-typed": "The gains that you typed are those of a {terms}, so a {terms} was tuned. For another kind, set "
    "controller.terms.",
    "gain-taken-at": lambda values: (
        "{path} was taken at the {place}'s side of the gear. If it is for the other, write "
        f'"at the {"motor" if values["place"] == "load" else "load"}" after its unit.'
    ),
    "ratio-taken-as-right": "Today's {name} is not given, so it was taken as the one that the export sets. If the "
    "drive has another, today's gains are not those shown.",
    "ratio-differs": "The drive has an inertia ratio of {entered:.0f}% today, and is to have {true:.0f}%. So today's "
    "speed gain acts as {share:.3g} times its number, which is how the table shows it.",
    "read-at-its-rate": "Today's {name} was read for a loop at {rate:.6g} Hz, which is the rate of {firmware}.",
    "rate-moved": "The file of {firmware} has {path} at {stated:.6g} Hz, which does not fit the job's other rates, so "
    "{rate:.6g} Hz was taken. Gains for each sample are wrong at any other rate: give the drive's own as {path}.",
    "drive-evidence": "{text}",
    "lags-assumed": lambda values: (
        "The lags inside {firmware} are not known. Its current loop was taken as {bandwidth:bandwidth}"
        + ", and its speed estimate to lag by {lag:ms}" * (values["lag"] is not None)
        + ". If yours are slower, these gains are too high: give drive.current_bandwidth and drive.speed_filter, or a "
        "[measured] response."
    ),
    "held-as-nearest": "{firmware} cannot hold a {name} of {asked:.4g}, so the nearest that it can, {held:.4g}, was "
    "simulated.",
    "current-loop-as-held": "{firmware} cannot hold the current loop's gains as they were asked for, so the nearest "
    "that it can were simulated: {kp:.4g} V/A and {ki:.4g} V/(A·s).",
    "current-loop-tuned": "The current loop was tuned to {bandwidth_hz:g} Hz, the fastest that keeps within a "
    "sensitivity peak of {limit:g} up to {speed:speed}.",
    "profile-too-steep": "The drive can accelerate the load at only {most:acceleration}, so the move will lag its "
    "profile.",
    "ilimit-too-small": "Today's ilimit holds only {held:torque} of the load step's {needed:torque}. Today's gains are "
    "run without that limit, so they are shown to recover, but the drive stays off its target.",
    "guessed-encoding": GUESSED_ENCODING,
    "estimated-values": lambda values: (
        "Estimated, not measured: {estimates:; }."
        + " The gains were checked over {ranges:listed}." * bool(values["ranges"])
    ),
    "estimate": lambda values: f"the {values['name'].replace('-', ' ')}, {{value:{_ESTIMATED_IN[values['name']]}}}",
    "range-of-estimate": "{low:g} to {high:g} times the {name}",
    "unknown-values": _unknown_values,
    "per-unit-cost": 'The job gives weights of the cost but no cost.kind, so they are read as those of the "per-unit" '
    'cost, which recovers slowly from a load. For the "relative" cost, take the weights out or set that kind.',
}

# The limits, and what would cure a violation.

_UNSEEN = {"settling_time": "past the end of the step", "recovery_time": "past the end of the load"}
_WEAKENING_CURES = 'lower drive.weakening_bandwidth, give a PI a Kd, or use drive.mtpa = "torque" if the drive has it'
_CURES = {
    "max_sensitivity": "Lower gains, or less lag in the drive (speed_filter, sample times), would lower it.",
    "sensitivity_at_rest": "The motor must start, and may run slowly, so the limit holds there too. Lower the gains.",
    "measured_sensitivity": "The machine has a mode or a lag that the model lacks: see the Bode plot. Lower the gains.",
    "final_error": "The error has not died out by the end: it needs more Ki, or a longer scenario.duration.",
    "integral_corner": "Ki is small beside Kp, so the speed is slow to recover from a load.",
    "overshoot": 'A scenario.ramp, or setpoint_weight = "tune", cuts overshoot.',
    "small_step_overshoot": 'Only a set-point weight below 1 takes it away: setpoint_weight = "tune".',
    "settling_time": "Allow longer, move the load step later, or give the drive more current.",
    "recovery_time": "It needs more Ki, which less lag in the drive would allow.",
    "release_overshoot": "The integral still holds the load's torque as that lets go, and the motor races until the "
    "loop has taken it back. Less lag in the drive would shorten that.",
    "peak_current": "A scenario.ramp or a lighter load would draw less.",
    "speed_ripple": "A finer sensor, a cogging table or more speed would lower it, whichever is its cause.",
    "sensitivity_in_range": "Lower gains may hold. If none do, the drive needs a shorter sample_time at high speed, "
    "and a finer sensor or less breakaway friction at low speed.",
    "current_sensitivity": "No speed gains can mend that: it takes a shorter drive.sample_time, or another "
    "drive.current_bandwidth.",
    "torque_sensitivity": "MTPA and field weakening change the loop with the torque. Lower the gains; or, under field "
    f"weakening, {_WEAKENING_CURES}.",
    "weakening_sensitivity": f"As field weakening sets in, it adds torque late. To cure that, {_WEAKENING_CURES}.",
    "bare_rotor_sensitivity": "Lower the gains; or, if the gear has no play, set load.backlash = 0.",
    **dict.fromkeys(
        ("phase_margin_deg", "speed_phase_margin_deg"), "A longer integral time, or lower gains, would widen it."
    ),
    **dict.fromkeys(("gain_margin_up_db", "speed_gain_margin_db"), "Lower gains would widen it."),
    **dict.fromkeys(("position_phase_margin_deg", "position_gain_margin_db"), "A lower position_kp would widen it."),
    "gain_margin_down_db": "A longer integral time, or a lower position_kp, would widen it.",
    "speed_bandwidth_hz": "Lower Kp.",
    "excess_error": "The droop under the load is allowed for. The rest has not died out by the end, or a limit holds "
    "it back: it needs more damping, or a longer scenario.duration.",
}
_STIFFER = "It needs higher gains, which less lag in the drive would allow; no gains take back what a shaft gives."
_CURES_OF_A_MOVE = {
    "sensitivity_at_speed": "The limit holds at the move's top speed too. Lower the gains, or position.speed.",
    "position_sensitivity": "position_kp is too high for the speed loop under it.",
    "final_error": "The load is not back in position.window by the end: it needs more integral gain, a wider "
    "window, or a longer scenario.duration.",
    "overshoot": "A lower position.acceleration, or feed-forward, cuts the overshoot of a move.",
    "small_step_overshoot": "In a cascade, lower position_kp. A parallel PID overshoots any step: give it a profile.",
    "settling_time": "Allow longer, widen position.window, or make the profile quicker.",
    "peak_current": "A lower position.acceleration or a lighter load would draw less.",
    "following_error": "A lower position.acceleration, or feed-forward, would lower it.",
    "deflection": _STIFFER,
    "stiffness": _STIFFER,
    "droop": "It takes a higher Kp, a Ki above 0, or position.gravity_feedforward for a weight.",
    "hunting": "Friction, cogging or the sensor's steps keep the integral moving. A finer sensor would lower it.",
}


def _past_limit(values: Values) -> str:
    name, value, loop, amount = values["metric"], values["value"], values["loop"], "{value:metric}"
    if value is None:
        amount = _UNSEEN.get(name, "unbounded")
    elif shown(loop, name, value) == shown(loop, name, values["limit"]):
        unit = unit_of(loop, name)
        amount = f"{value / unit.size:.6g} {unit.symbol}".strip()
    side = "under" if METRICS[name].low_is_bad else "over"
    return f"{{metric:label}} is {amount}{{case:case}}, {side} its limit of {{limit:metric}}"


# By whether the loop is unstable.
_IN_A_STATE = {True: "is unstable", False: "has a sensitivity peak of {value:metric}, over {limit:metric},"}


def _fragile_over_speed(values: Values) -> str:
    is_current = values["metric"] == "current_sensitivity"
    where = "within {speeds:span}" if values["speeds"] else "at the set speed" if is_current else "under the load"
    return f"{'current loop' if is_current else 'loop'} {_IN_A_STATE[values['value'] is None]} {where}{{case:case}}"


_OF_THE_LIMITS: dict[str, _Wording] = {
    "unfinished-search": "The search was stopped before it finished, so better gains may exist. These are the best "
    "gains that it had found. Tune again to the end before you rely on them.",
    "least-cost-is-unsafe": "The gains of least cost ({label}) {fault}.",
    "active-limits": "Active constraints: {limits:; }. Relax one for a lower cost.",
    "at-limit": lambda values: (
        f"the {{metric:label}}{{case:case}}, at {METRICS[values['metric']].limit} = {{limit:metric}}"
    ),
    "no-active-limit": "No constraint is active: the cost alone sets these gains.",
    "nothing-feasible": "No gains were found that meet every limit. The nearest miss is {label}.{causes:following}",
    "limit-violated": "{violation:capital}. {cures: }",
    "unstable": "the loop is unstable{case:case}",
    "unstable-as-measured": "the loop is unstable on the measured response, though not on the model",
    "wrong-way": "motor runs backwards {value:off}{case:case}",
    "collapse": "{controlled} reaches its set point and then falls away {value:off}{case:case}, with no load to cause "
    "it",
    "end-error": "{controlled} misses its set point {value:off} at the end{case:case}",
    "overcurrent": "peak current is {value:metric}{case:case}, over {factor:g} times drive.max_current, {limit:metric}",
    "past-limit": _past_limit,
    "fragile-in-play": lambda values: (
        f"loop {_IN_A_STATE[values['value'] is None]} in the gear's play, where the motor is a bare rotor"
    ),
    "at-limit-in-play": "the sensitivity peak in the gear's play, at {limit:g}",
    "teeth-chatter": "The motor chatters in the gear's play: lower the gains.",
    "droops-for-good": "With no Ki, the load droops for good. It needs a Ki above 0, or a far higher Kp.",
    "axes-couple": "With no decoupling, the current loop may lose its hold under field weakening, whatever the gains: "
    "set drive.decoupling = true, here and in the drive.",
    "play-keeps-gains-low": "The gear's play keeps the gains low; load.backlash = 0 lifts that, if it has none.",
    "held-by-friction": "Ki is 0, and friction holds the load {distance:deflection} from its target",
    "usual-cure": lambda values: _CURES[values["metric"]],
    "relax-limit": "Or relax limits.{limit}.",
    "lower-gains": "Lower the gains.",
    "lower-gains-or-ramp": "Lower the gains, or use a ramp.",
    "lower-ki-or-ramp": "Lower Ki, or use a ramp.",
    "derivative-kick": "The velocity form takes a clipped derivative kick back in full: use a PI, or a ramp.",
    "out-of-voltage": "The drive runs out of voltage and loses hold of the current. Use a ramp, or a lower speed.",
    "needs-some-ki": "It needs a Ki above 0, or a far higher Kp.",
    "needs-ki-or-time": "It needs more Ki, or a longer scenario.duration.",
    "limit-the-final-error": "To hold the search to that, set limits.max_final_error.",
    "current-loop-overshoots": 'The current loop overshoots by {overshoot:.0f}%: try drive.current_bandwidth = "tune".',
    "current-unlimited": "Nothing limits the current in the voltage loop, so gains that hold the speed draw too much "
    'on the step. Use a scenario.ramp, setpoint_weight = "tune", or loop = "foc".',
    "id-uncontrolled": "Nothing controls id either, which grows with the speed.",
    "winds-up-in-stall": 'The integral winds up to its clamp in the stall: anti_windup = "conditional" stops that.',
    "restarts-after-stall": "After a stall the motor starts again as on a step, with what the integral has gathered. "
    "Less lag in the drive would cut that, and so would lowering the set point while the rotor is held.",
    "resonance-may-peak": "The load's resonance may be the cause: see the Bode plot. Lower gains, or a notch, would "
    "lower it.",
    "error-is-unrest": "It is mostly ripple.",
    "error-is-bias": "The speed estimate is biased, so more Ki would not help.",
    "less-ripple": lambda values: (
        "The speed filter was tuned already, so it takes a finer sensor."
        if values["tunes_filter"]
        else 'Use a finer sensor, or a longer speed_filter; speed_filter = "tune" finds one.'
    ),
    "kept-from-wrapping": "That limit keeps the error under {widest:deflection}, where {firmware}'s wraps round. Raise "
    "p_pid_ang_div on the drive, and give it as board.angle_division.",
    "fragile-over-speed": _fragile_over_speed,
    "at-end-of-range": "the sensitivity peak within limits.speed_range",
    "steps-wider-than-window": "The sensor's steps, of {step:hunting} at the load, are wider than position.window, "
    "{window:hunting}.",
    "too-few-counts": "The sensor's {counts} counts per revolution are too few under these limits.",
    "shaft-gives": "The shaft alone gives {twist:deflection} under the load.",
    "hold-too-short": "The drive's lag is {lag:ms}, and the {held:.3g} s after the load step are short for that: "
    "lengthen scenario.duration.",
    "sensor-too-coarse": "The sensor is too coarse for {speed:speed} under these limits: its {counts} counts per "
    "revolution come {interval:ms} apart.",
    "slow-to-accelerate": "Even at full torque, accelerating to {speed:speed} takes {time:.3g} s of a {duration:g} s "
    "run.",
    "run-too-short-for-lag": "The drive's lag at {speed:speed} is {lag:ms}, and a run of {duration:g} s is short for "
    "that: try scenario.duration = {needed:.2g}.",
    "speed-loop-is-fixed": "The speed loop's gains are fixed. If they break a limit by themselves, no position gain "
    "can mend that.",
    "many-corners": "One set of gains must serve every corner: narrower tolerances would leave more room.",
    "short-search": "The search was short: raise search.evaluations from {evaluations}.",
    "slow-current-slew": "drive.current_slew lets the current reach its limit only in {time:ms}.",
}


# The verdict.


def _overshooting(values: Values) -> str:
    """It names only the overshoots that are at fault, and any limit that is violated."""
    text = "are stable, but overshoot {wild:, and }" if values["wild"] else "are stable, but overshoot"
    return text + f"{';' if values['wild'] else ':'} the {{violations:; }}" * bool(values["violations"])


def _slower(values: Values) -> str:
    text = "are safe, but slower than {reference:reference}: the {yardstick:label} is {ratio:.1f} times as large"
    if not values["has_integral"]:
        return text + ", and with no Ki the {controlled} never recovers from a load"
    has_times = bool(values["recovery"] and values["reference_recovery"])
    return text + ", and recovery from a load takes {recovery:time}, against {reference_recovery:time}" * has_times


_OF_THE_VERDICT: dict[str, _Wording] = {
    "verdict": "These gains {standing}.",
    "verdict-without-kd": "{firmware} has no derivative term, so it cannot run what is shown. With no Kd, these gains "
    "{standing}.",
    "verdict-on-existing": "The gains that you run today {standing}.",
    "are-unstable": "are unsafe: {violations:; }",
    "are-fragile": lambda values: (
        "are unsafe: fragile. With a sensitivity peak of {value:metric}{case:case}"
        + " on the measured response" * (values["metric"] == "measured_sensitivity")
        + " under torque" * (values["metric"] == "torque_sensitivity")
        + ", a small error in the model makes them ring"
    ),
    "are-fragile-elsewhere": "are unsafe: fragile. The {violations:; the }",
    "are-noisy": "are unsafe: noisy. The {violations:; }",
    "are-off-target": lambda values: (
        "are unsafe: off-target. The {violations:; }" + ". {cause}" * bool(values["cause"])
    ),
    "are-overcurrent": "are unsafe: they draw too much. The {violations:; }",
    "are-aggressive": "are stable, but more aggressive than the job allows: the {violations:; }",
    "are-uneven": "are safe, but the speed ripples by {value:metric}{case:case} rms",
    "are-overshooting": _overshooting,
    "by-so-much": lambda values: (
        "by {value:metric}{case:case}" + " on a small step" * (values["metric"] != "overshoot")
    ),
    "stop-short": "are stable, but stop short: {cause}",
    "are-slower": _slower,
    "are-too-slow": "are safe, but slower than the job asks: the {violations:; }",
    "are-safe-beside": "are safe and meet every limit, with {ratio:.2g} times the {yardstick:label} of "
    "{reference:reference}",
    "are-safe": "are safe and meet every limit",
}

_OF_HAZARDS: dict[str, _Wording] = {
    "load-reverses-rotor": "The load reverses the rotor: the speed dips by {dip:.0f}% of its set value.",
    "starts-backwards": "The motor first runs backwards, to {reversal:.0f}% of the set speed.{cause:following}",
    "large-overshoot": "The {controlled} overshoots by {overshoot:.0f}%. To bound that, set limits.max_overshoot.",
    "large-small-step-overshoot": "A step too small to saturate overshoots by {overshoot:.0f}%. To bound that, set "
    "limits.max_small_step_overshoot.",
    "recovery-outlasts-run": "The run is too short for this loop, which needs {recovery:.3g} s to recover from the "
    "load. The {controlled} may only be passing through its set value at the end: lengthen scenario.duration.",
    "hunts": "In a long hold the load hunts by {hunting:hunting}, and does not keep to its window.{cause:following}",
    "large-final-error": "These gains do not hold the set {controlled}: the final error is {final_error:.0f}%.",
    "droops-far": "With no integral, the {controlled} stays {final_error:.0f}% of the {whole} short under the load. "
    "Give the load that the machine really has, as scenario.load_torque; or bound that with limits.max_final_error.",
    "near-instability": "The sensitivity peak is {peak:.3g}: the loop is close to instability.",
    "large-current": "The current peaks at {peak:.3g} A, well over max_current, {limit:g} A.",
    "load-may-resonate": "The load, of {inertia_ratio:.3g} times the rotor's inertia, was taken as rigid. If it "
    "resonates below about {resonance_hz:.0f} Hz, these gains may be unstable. To measure that, switch the drive off, "
    "tap the load, and read the ringing from the encoder or a microphone. Give it as load.resonance. Or record a run "
    "of {excite}, for {identify}.",
    "bare-rotor-unstable": "Do not run these gains without the load: on the bare rotor the loop is unstable.",
    "bare-rotor-fragile": "Do not run these gains without the load: on the bare rotor the loop is close to "
    "instability, with a sensitivity peak of {peak:.3g}.",
    "needs-tight-gear": lambda values: (
        "No gains that are calm in the gear's play meet your limits, so these need a gear with no play, or one that "
        "a load keeps shut. In any play the loop "
        + ("is unstable" if values["peak"] is None else "has a sensitivity peak of {peak:.3g}")
        + ", and the motor may chatter. Relax {limits:listed} for gains that are safe there."
    ),
    "chatters": "The motor chatters in the gear's play: in a long hold, the current ripples by {chatter:percent} of "
    "its limit, rms. That heats the motor and wears the gear.",
    "mtpa-would-raise-gain": "This motor is salient. If the drive runs MTPA, the loop's gain is {slope:.2g} times as "
    'high at full current, which {peak:peak}. In that case, set drive.mtpa = "{command}" and tune again; if not, set '
    'it to "off".',
    "holding-overheats": "Holding the load takes {current:.3g} A{case:case}, over the rated {rated:.3g} A, whatever "
    "the gains. The motor will overheat if that lasts.",
    "ripple-overheats": "The current's ripple alone is {current:.3g} A rms, over the rated {rated:.3g} A, so the motor "
    "will overheat with no load at all. Lower the gains, or limits.max_current_ripple.",
    "both-overheat": "Holding the load takes {holding:.3g} A, and the ripple is {ripple:.3g} A rms. Together they pass "
    "the rated {rated:.3g} A.",
    "id-is-not-zero": "This model holds id at 0, which is untrue here: ω·p·L/R is {ratio:.2g}, so on a real drive id "
    "is that many times iq. Set drive.ignore_id = false, or name a firmware.",
    "stall-current": "Nothing limits the current in the voltage loop: a stalled motor draws {current:.3g} A, against a "
    "max_current of {limit:g} A. A lower drive.voltage_use lowers that.",
    "no-edges-at-rest": "The sensor's edges are {step:hunting} apart at the load, and none come at rest, so the "
    "margins and the stiffness shown hold only in motion. Expect the load to hunt from edge to edge. On an edge the "
    "sensor may flicker, and the drive then chatters by about {kick:.2g} {unit}, which the run does not show. Holding "
    "still takes an encoder.",
    "hunts-at-rest": "No edges come from the sensor at rest, so the rotor hunts from edge to edge, whatever the gains. "
    "Holding still takes an encoder.",
    "observer-may-lose-rotor": "The load may pull the speed under sensor.min_speed, {speed:speed}, where the observer "
    "loses the rotor.",
    "sensorless-start": "Sensorless start-up is not simulated. The run takes the observer as locked from rest, but "
    "these gains act only above about {speed:speed}, and the hand-over may jolt.",
    "turns-far-per-sample": "The rotor turns {angle_deg:.0f} electrical degrees per sample. The model {treatment}; a "
    "real drive may need a shorter sample_time.",
    "angle-advanced": "takes that as compensated",
    "angle-not-advanced": "has only the mean lag from that",
    "slips-into-detent": "At rest the rotor will slip into a detent: the cogging is as stiff as "
    "{cogging_stiffness:.3g} Nm/rad, and {spring} holds with {stiffness:.3g}. It would take a cogging table in the "
    "drive.",
    "faster-than-checked": "The motor reaches {speed:speed}, and the current loop is unstable above "
    "{stable_up_to:speed}. Use a trapezoid with a lower speed, or a shorter move.",
    "fragile-current-loop": 'The current loop {fault}. Lower the speed, or try drive.current_bandwidth = "tune".',
    "is-unstable-up-to": "is unstable between rest and {speed:speed}",
    "is-fragile-up-to": "is fragile, with a sensitivity peak of {peak:.3g} between rest and {speed:speed}",
}


# The firmware.

_GUESSED_RATE = "What is your board's loop rate? {rate_hz:.6g} Hz is a guess"
_TIME_THE_LOOP = "Time loop(), give it as drive.sample_time, and tune again"


def _overspeed(values: Values) -> str:
    peak, remedy = "its speed estimate peaks at {estimate:.3g} {unit}", "{go_gently}"
    if values["true"] is not None:
        peak, remedy = peak + ", though the motor turns at {true:.3g} at most", "Tune with a longer drive.speed_filter"
    level = "{tolerance:g} times {setting} is {level:.3g} {unit}"
    cure = f"{remedy}; or raise {{tolerance_setting}} above {{least:g}}"
    return f"The drive will trip on overspeed: {peak}, and {level}. {cure}."


_OF_THE_FIRMWARE: dict[str, _Wording] = {
    "no-command-filters": "{firmware} has no notch or low-pass on its command, so it cannot run what is shown.",
    "other-mtpa": lambda values: (
        '{firmware} cannot run what is shown: its MTPA is drive.mtpa = "{own}". Tune with that.'
        if values["own"]
        else "{firmware} has no MTPA, so it cannot run what is shown."
    ),
    "no-field-weakening": "{firmware} has no field weakening, so it cannot run what is shown.",
    "no-gravity-feedforward": "{firmware}'s position loop takes no torque from you, so it cannot feed the weight "
    "forward as shown.",
    "other-weakening": "{law}",
    "beyond-its-range": "{firmware} cannot run what is shown: its {name} holds only {low:g} to {high:g}.",
    "at-top-of-range": "{name} is at the most that {firmware} can hold.",
    "ramp-under-a-host": "The host's speed set point was taken to reach the speed loop as it is. Turn {setting} off, "
    "or the position loop may swing.",
    "below-lowest-speed": "At {speed:speed} the motor will not turn: {firmware} switches its speed loop off below "
    "{lowest:speed}, unless you lower {setting}.",
    "ramp-not-held": "A ramp of {ramp:acceleration} was simulated, but {setting} will be {held:acceleration}: the "
    "gentlest of the job's, within what it can hold.",
    "ramp-left-out": "A step was simulated, but {setting} ramps the set point, at {ramp:acceleration} {origin}. The "
    "run has that ramp if it has the time for it, and scenario.ramp is left out.",
    "speed-filter-not-held": "{firmware} cannot hold a speed_filter of {lag:ms}, and will run {held:ms}. Tune with "
    'that, or with speed_filter = "tune".',
    "current-ki-not-held": "{firmware} takes only a current bandwidth, so its Ki will be {ki:.4g} and not current_ki.",
    "other-gear": lambda values: other_gear(values["gear"], values["ratio"]),
    "error-wraps": "{firmware} cannot run what is shown: its error wraps round at {widest:deflection} of the load, and "
    "this run's reaches {error:deflection}. Ease the move or the load.",
    "profile-jumps": lambda values: (
        f"The drive's own profile ends {{jump:deflection}} {'past' if values['is_past'] else 'short of'} the target, "
        "and then jumps to it, which kicks the motor. The run has that jump, and another duration has another. To "
        "avoid it, send the profile from your own code."
    ),
    "speed-limit-unknown": "The drive trips at {tolerance:g} times {setting}, and its speed estimate peaks at "
    "{estimate:.3g} {unit}. Set that limit above {least:g} {unit}.",
    "trips-on-overspeed": _overspeed,
    "trips-on-overcurrent": "The drive will trip on overcurrent: the current peaks at {peak:.3g} A, and {setting} is "
    "{level:.3g} A.",
    "guessed-rate": f"{_GUESSED_RATE}, but these gains stay stable down to {{lowest_hz:g}} Hz. {_TIME_THE_LOOP}.",
    "guessed-rate-may-fail": f"{_GUESSED_RATE}, and boards run from {{lowest_hz:g}} Hz up. At {{failing_hz:g}} Hz this "
    f"drive is unstable. {_TIME_THE_LOOP} before you load these gains.",
}

# The model.

_IDEAL, _ADD_A_SENSOR = "The sensor was taken as ideal.", "Add a [sensor] to tune for yours."
_NEEDS_ENCODER = (
    f"{_IDEAL} To keep the current ripple under {{limit:g}}%, these gains need an optical encoder of {{counts:,}} "
    f"counts per revolution or more ({{bits}} bits). {_ADD_A_SENSOR}"
)
_OTHER_INERTIA = "{halved:peak}; doubling it {doubled:peak}."
_OF_THE_MODEL: dict[str, _Wording] = {
    "measured-gain-differs": "The measured response has {ratio:.2g} times the model's gain, so the step responses "
    "shown are not the machine's. Check the inertia, kt and the response's unit; {identify} fits the model to it.",
    "measured-band": "The measured response covers {low_hz:.4g} to {high_hz:.4g} Hz",
    "acts-above-measurement": "{band}, and these gains still act strongly above that, where only the model vouches for "
    "them. Measure further up, or lower the gains.",
    "crosses-below-measurement": "{band}. The loop crosses over below that, at {crossover_hz:.3g} Hz, so its margins "
    "there are the model's.",
    "filter-is-part-of-gains": "These values hold with a speed filter of {lag:exact_ms}. It is part of the design: set "
    "it together with the gains.",
    "gain-in-hertz": "A speed gain in Hz is Kp·Kt/(2π·J), as servo drives mean it, and is not the bandwidth. The "
    "closed speed loop's, at −3 dB, is {bandwidth_hz:.3g} Hz.",
    "needs-ideal-sensor": "These gains need an ideal sensor: any encoder's delay makes them unstable.",
    "eccentricity-would-ripple": f"{_IDEAL} A usual encoder's eccentricity would ripple the current by "
    f"{{ripple:.2g}}%. " + _ADD_A_SENSOR,
    "ideal-sensor": f"{_IDEAL} {_ADD_A_SENSOR}",
    "needs-encoder": _NEEDS_ENCODER,
    "needs-fine-encoder": _NEEDS_ENCODER,
    "inertia-may-be-wrong": f"The inertia may be wrong. Halving it {_OTHER_INERTIA}",
    "inertia-margin": f"Halving the inertia {_OTHER_INERTIA}",
    "early-load": "The load comes before the {event} is over. Overshoot and settling are taken under it; {of_the_load} "
    "are those of the load alone, wherever the {event} would hide them.",
    "halls-bias-speed": "The Halls' misplacement makes the speed estimate too high, so the motor runs {error:percent} "
    "slow, whatever the gains. The final error leaves that out.",
    "cogging-left-out": "At so low a speed, cogging may make it far less even than shown. Give it as motor.cogging.",
    "untried": "These gains have run only on a model. Try them first from an export with a low trial current.",
}

# The rivals.

_OF_THE_RIVALS: dict[str, _Wording] = {
    "existing-unstable": "Today's gains are unstable in this model. If they work on your drive, the job is wrong, most "
    "often by too little inertia or too much Kt: correct it before you load any of these.",
    "estimate-in-doubt": lambda values: (
        "The verdict on today's gains rests on the {names:listed}, which nobody has measured."
        + ("{doubted:following}" if values["doubted"] else "")
        + " If they work on your drive, measure that before you load any of these."
    ),
    "holds-with": "They would hold with {low:g} to {high:g} times the estimated {name}, so that estimate is in doubt.",
    "existing-stiffer": "Today's gains {give_way} less under the load: {existing:metric}, against {value:metric}. If "
    'that matters most, set cost.focus = "load".',
    "existing-without-feedforward": "Today's gains are shown with the job's torque feed-forward. If your drive has "
    "none today, its following error is {without:following_error}, and not {fed:following_error}.",
    "existing-current-loop-fragile": "Today's current loop {fault}.",
    "existing-current-loop-differs": "All the gains shown, today's too, were run over the job's current loop and not "
    "over today's, which differs. Load the current loop's gains with them; or, to keep today's, give drive.current_kp "
    "and current_ki.",
    "noisier-than-existing": "These gains are noisier than today's: the current ripple is {ripple:percent} of the "
    "limit, against {existing:percent}. If the motor buzzes or runs warm today, it will be worse. To be as quiet, set "
    'limits.max_current_ripple = "{limit:.2g} %".',
    "own-cost": "The cost was your own function, {name}, and not the job's. Tuning the job again without that function "
    "gives other gains.",
    "own-cost-is-slow": "Your cost chose gains that take a load poorly: their error is {ratio:.1f} times that of the "
    "textbook's ({reference}). If that matters, give the job a load step, and count it in your cost or set "
    "limits.max_recovery_time.",
    "cheapest-is-unsafe": "The gains of least cost ({label}) were passed over, since they {fault}.",
    "cheapest-overshoots": "The cheapest gains were passed over, since they overshoot by more than {limit:g}%"
    '{on_either_step}. To allow that, set cost.focus = "load".',
    "cheapest-failed-the-hold": "Cheaper gains passed the search's own run, but failed with every flaw on or in a long "
    "hold. These come from a further search, which had that in view.",
    "pi-is-as-good": "A PI is as good as any PID that was found, so it is recommended.",
    "pi-is-nearly-as-good": 'A PI is nearly as good: the alternative "pi" costs {excess:.1%} more.',
    "kd-is-worth-having": 'Kd is worth having: the alternative "pi" costs {excess:.1%} more.',
    "textbook-rounded-away": "The textbook's Kd rounds to 0 in {firmware}'s field, so it has no damping.",
    "parallel-pid-overshoots": "A parallel PID overshoots a step of its target, here by {overshoot:.0f}%: send it a "
    "profile, not steps.",
    "less-overshoot": "For less overshoot, try {remedies:, or }.",
    "focus-on-tracking": 'cost.focus = "tracking"',
    "a-ramp": "a ramp",
    "a-setpoint-weight": 'setpoint_weight = "tune" if your firmware has one',
    "on-edge-of-range": "The answer sits on the {edge} edge of search.{name}: a wider range may do better.",
}

# What a further search found.

_LAGGING = {
    "estimator": "The speed estimator",
    "sensor": "The wait for the sensor's counts",
    "speed_pid": "The speed loop's period",
    "current_pi": "The current loop",
    "torque_filter": "The torque filter",
}
_HOW_TO_MEASURE = {"inertia": "{identify} and a log", "inductance": "an LCR meter"}
_RIPPLES = {  # Each cause, its cure, and what else would cure it in a speed job.
    "cogging": ("cogging", "a cogging table in the drive", "more speed"),
    "breakaway": ("the breakaway friction", "freer bearings and seals", "more speed"),
    "friction": ("the dry friction", "freer bearings and seals", ""),
    "play": ("the gear's play", "a tighter or preloaded gear", ""),
    "arm": ("the arm's weight", "a counterweight", "more speed"),
    "steps": ("the sensor's steps", "a finer sensor", "more speed"),
    "halls": ("the Halls' misplacement", "an encoder", ""),
    "flaws": ("the sensor's flaws", "a better or calibrated one", ""),
    "waiting": (
        "SimpleFOC 2.4's speed estimate, which keeps its last value while the count stands still",
        "SimpleFOC 2.3",
        "a longer drive.speed_sample_time",
    ),
}


def _cure_of(values: Values, cause: str) -> str:
    _, cure, at_speed = _RIPPLES[cause]
    return f"{cure}, or {at_speed}" if at_speed and values["controlled"] == "speed" else cure


def _notch(values: Values) -> str:
    opening = 'With controller.notch = "tune"' if values["outcome"] else "With a notch"
    if values["lacking_in"]:
        opening = "{lacking_in} has no notch, so the gains were tuned without one. If it had one"
    return f"{opening}, a quick trial {'{outcome}' if values['outcome'] else 'gained little'}."


def _quicker_estimator(values: Values) -> str:
    settings = ", ".join(f"{name} = {value:.0f}" for name, value in values["settings"].items())
    return "drive.speed_filter = {lag:g}" + f" ({settings})" * bool(settings)


_OF_TRIALS: dict[str, _Wording] = {
    "bottleneck": lambda values: (
        "{cause}. With {change}, a quick trial {outcome}."
        + " That takes a speed signal quiet enough for it." * (not values["has_counts"])
    ),
    "play-holds-back": lambda values: (
        ("The gear's play holds these gains back" if values["is_given"] else "The gear is taken to have play")
        + ": in that, the motor is a bare rotor, on which the sensitivity peak is kept to {limit:g}. With no play, "
        + ("a quick trial {outcome}." if values["outcome"] else "the gains could be higher.")
        + " If the gear has none, set load.backlash = 0."
    ),
    "play-costs-nothing": "In the gear's play the motor is a bare rotor, with a sensitivity peak of {peak:.3g}. That "
    "is within its limit of {limit:g}, so load.backlash = 0, which lifts the limit, would change little.",
    "of-the-droop": "the droop from {before:droop} to {after:droop}",
    "noise-holds-back": "The sensor's noise holds this loop back, through the limit on ripple",
    "lag-holds-back": lambda values: (
        _LAGGING[values["block"]] + " holds this loop back: it is {share:.0%} of the drive's lag of {lag:time}"
    ),
    "quicker-estimator": _quicker_estimator,
    "quicker-torque-filter": "controller.torque_filter = {lag:g}",
    "quicker-speed-loop": "drive.speed_sample_time = {period:g}",
    "quicker-current-loop": 'drive.current_bandwidth = "{bandwidth_hz:g} Hz"',
    "finer-sensor": lambda values: f"an {'optical ' * values['is_optical']}encoder of {{counts:,}} counts",
    "worth-measuring": lambda values: (
        f"Measuring the {{name}}, with {_HOW_TO_MEASURE[values['name']]}, "
        + ("pays: if it is as estimated, a quick trial {outcome}." if values["outcome"] else "alone would gain little.")
    ),
    "notch-would-help": _notch,
    "notch-would-not-help": _notch,
    "found-feasible": "found gains that meet every limit",
    "cut": "cut {cuts:, }",
    "of-the-deflection": "the deflection from {before:deflection} to {after:deflection}",
    "of-the-load-error": "the load error {factor:.1f} times",
    "of-the-dip": "the dip from {before:dip} to {after:dip}",
    "of-the-recovery": "the recovery from {before:time} to {after:time}",
    "speed-ripples": "The speed ripples by {ripple:percent} rms.{others:following}{cause:following}",
    "estimate-is-biased": lambda values: (
        f"The motor runs {{error:percent}} too {'slowly' if values['is_slow'] else 'fast'}. The cause is "
        f"{_RIPPLES['waiting'][0]}. It would take {_cure_of(values, 'waiting')}."
    ),
    "smoother-gains": "Other gains get it down to {least:percent}: for those, set limits.max_speed_ripple = "
    '"{limit:.2g} %".',
    "no-smoother-gains": "No gains can remove that: within the limits, a search for the smoothest found "
    "{least:percent}.",
    "one-cause": lambda values: (
        f"The cause is {_RIPPLES[values['cause']][0]}, without which it is "
        f"{{without:metric}}. It would take {_cure_of(values, values['cause'])}."
    ),
    "no-one-cause": lambda values: (
        f"It has no one cause. It would take {'; or '.join(_cure_of(values, cause) for cause in values['causes'])}."
    ),
}

# Where the gains hold.

_FRAGILE_BY = {
    "current-loop": "the current loop is fragile",
    "breakaway": "breakaway friction makes them fragile",
    "edges": "the wait for the sensor's edges makes them fragile",
    "load": "the load makes them fragile",
    "weakening": "field weakening makes them fragile under torque",
    "play": "they are fragile in the gear's play",
    "coupling": "the coupling of the d and q axes makes them fragile",
    "damping": "they are fragile, for want of the machine's own damping",
}
_FAILS_BY = {
    "noisy": "the current buzzes or the speed hunts",
    "off-target": "they do not hold the set speed",
    "overcurrent": "a step from rest draws too much current",
}


def _range(whose: str) -> _Wording:
    def wording(values: Values) -> str:
        speeds = "from {speeds:span}" if values["controlled"] == "speed" else "at motor speeds from {speeds:span}"
        if len(set(values["speeds"])) == 1:
            speeds = "at this speed only"
        moves = "for moves from {moves:moves}, and " * bool(values["moves"])
        if values["moves"] and len(set(values["moves"])) == 1:
            moves = "for this move only, and "
        verb = "hold"
        if values["controlled"] != "speed" and not (values["moves"] and values["settles"]):
            verb = "are safe" if values["moves"] else "keep their margins"
        return f"{whose} {verb} {moves}{speeds}. {{below:capital}}; {{above}}.{{firmware:following}}"

    return wording


def _short_of(values: Values) -> str:
    return f"short of the {'rated' if values['is_rated'] else 'top'} speed of {{full:speed}}"


def _fragile_when_fast(values: Values) -> str:
    cure = "set limits.speed_range and tune again"
    if values["end"]["cause"] == "current-loop":
        cure = "shorten drive.sample_time"
    return f"Above {{speed:speed}}, {_short_of(values)}, {{end}}. Stay under that speed, or {cure}."


def _fails_when_fast(values: Values) -> str:
    return f"The gains hold only up to {{speed:speed}}, {_short_of(values)}. {_IN_A_RUN}"


_IN_A_RUN = "{end:in_full}. If the motor must run there, add that speed as a scenario and tune again."
_OF_THE_RANGE: dict[str, _Wording] = {
    "range": _range("The gains"),
    "existing-range": _range("Today's gains"),
    "only-at-rest": "of the lower speeds, only rest was checked",
    "no-slower": "lower speeds were not checked",
    "unobserved": "at lower speeds, the observer loses the rotor",
    "below-that": "at lower speeds, {end}",
    "no-faster": "the drive goes no faster",
    "rated-for-no-more": "the motor is rated for no more",
    "no-faster-checked": "higher speeds were not checked",
    "above-that": "at higher speeds, {end}",
    "turns-fragile": lambda values: _FRAGILE_BY[values["cause"]] + "{case:case}",
    "fails-in-a-run": lambda values: _FAILS_BY.get(values["verdict"], "they are {verdict}"),
    "run-in-full": "At {speed:speed} they {fault}",
    "switched-off": "The drive switches its speed loop off below {speed:speed}, unless you lower {setting}.",
    "short-of-asked-range": "The gains do not hold all the way from {speeds:span}: beyond {speed:speed}, {end}. Add a "
    "scenario beyond that speed, and tune again.",
    "short-of-rated-speed": "Above {speed:speed}, short of the rated speed of {full:speed}, {end}. Stay under that "
    "speed, or widen limits.speed_range.",
    "out-of-reach": lambda values: (
        "The drive reaches only {speed:speed}{case:case}, short of the "
        + ("rated speed of {full:speed}." if values["is_rated"] else "{full:speed} in limits.speed_range.")
        + " Field weakening would take it further." * bool(values["could_weaken"])
    ),
    "fragile-when-fast": _fragile_when_fast,
    "fragile-when-slow": lambda values: (
        f"Below {{speed:speed}}, {{end}}. The run only passes through there; to stay there, {_WEAKENING_CURES}."
        if values["end"]["cause"] == "weakening"
        else "Below {speed:speed}, {end}. If the motor must run there, set limits.speed_range and tune again."
    ),
    **dict.fromkeys(("fails-when-fast", "noisy-when-fast"), _fails_when_fast),
    **dict.fromkeys(
        ("fails-when-slow", "noisy-when-slow"), f"The gains hold only down to {{speed:speed}}. {_IN_A_RUN}"
    ),
    "fails-on-a-shorter-move": "{failure}. If you make such moves, tune for one.",
    "fails-on-a-longer-move": "{failure}. If you make such moves, tune for one.",
    "on-a-move": "On a move of {travel:move}, these gains {fault}",
    "would-wrap": "let the error reach where the drive's wraps round",
}

WORDINGS = {
    **_OF_THE_RANGE,
    **_OF_THE_JOB,
    **_OF_THE_LIMITS,
    **_OF_THE_VERDICT,
    **_OF_HAZARDS,
    **_OF_THE_FIRMWARE,
    **_OF_THE_MODEL,
    **_OF_THE_RIVALS,
    **_OF_TRIALS,
}
# By what the loop controls: the words that templates use, and any wordings that replace the usual ones.
_OF_EACH_LOOP: dict[str, dict[str, _Wording]] = {
    "speed": {
        **{"whole": "set speed", "event": "step", "of_the_load": "dip, recovery and load error", "give_way": "dip"},
        **{"on_either_step": "", "spring": "Ki", "go_gently": "Ramp the set point"},
    },
    "position": {
        **{"whole": "move", "event": "move", "of_the_load": "deflection and recovery", "give_way": "deflect"},
        **{"on_either_step": " on a small step or on the move", "spring": "the loop"},
        "go_gently": "Use a trapezoid that stays under the limit",
        "gear-without-load": "Behind load.gear_ratio there is no inertia or mass. [motor] is all at the rotor.",
        "usual-cure": lambda values: (_CURES | _CURES_OF_A_MOVE)[values["metric"]],
        "error-is-unrest": "The load hunts.",
        "are-uneven": "are stable, but the load hunts by {value:metric}{case:case} at rest",
    },
}
_FORMATS: dict[str, Callable[[Any], str]] = {
    "speed": lambda value: units.show(value, units.SPEED),
    "acceleration": lambda value: units.show(value, units.ACCELERATION),
    "torque": lambda value: units.show(value, units.TORQUE),
    "bandwidth": lambda value: units.show(value, units.BANDWIDTH),
    "inertia": lambda value: units.show(value, units.INERTIA),
    "inductance": lambda value: units.show(value, units.INDUCTANCE),
    "time": METRICS["recovery_time"].show,
    "percent": METRICS["speed_ripple"].show,
    "ms": lambda seconds: f"{1000 * seconds:.3g} ms",
    "exact_ms": lambda seconds: f"{1000 * seconds:g} ms",
    "label": lambda metric: METRICS[metric].label if metric else "error",
    "case": lambda name: "" if name is None else f" ({name})",
    "reference": lambda label: f"the {label.lower()}" if label else "the recommended ones",
    "span": lambda ends: " to ".join(units.show(end, units.SPEED) for end in ends).replace(" rpm", "", 1),
    "peak": lambda peak: "makes the loop unstable" if peak is None else f"makes the sensitivity peak {peak:.2f}",
}


def _field(value: Any, form: str, values: Values, loop: Loop) -> str | Mention:
    """The format "metric" stands for that of the value of that name."""
    if form in _FORMATS:
        return _FORMATS[form](value)
    if form in ("move", "moves"):
        return " to ".join(loop.show_travel(each) for each in (value if form == "moves" else [value]))
    if form == "in_full":
        return words(value | {"code": "run-in-full"}, loop)
    if form == "off":
        return (
            "without bound" if value is None else f"by {shown(loop, values['metric'], value)} of the {values['whole']}"
        )
    if form == "metric" or form in METRICS:
        return shown(loop, values["metric"] if form == "metric" else form, value)
    if form == "following":  # Sentences that may or may not follow another.
        parts = value if isinstance(value, list) else [value] * bool(value)
        return Message(*(each for part in parts for each in (" ", words(part, loop))))
    if isinstance(value, list):
        texts = [item if isinstance(item, str) else words(item, loop) for item in value]
        return listed(texts) if form == "listed" else joined_messages(form, texts)
    if isinstance(value, dict):
        text = words(value, loop)
        return text[0].upper() + text[1:] if form == "capital" else text
    return value if isinstance(value, Mention | Message) else format(value, form)


def words(part: Part, loop: Loop) -> Message:
    """Distances come out in the units of the loop's load."""
    own, code = _OF_EACH_LOOP[loop.controls], part["code"]
    wording = own.get(code) or WORDINGS[code]
    fields = {**own, "loop": loop, "controlled": loop.controls, "identify": IDENTIFY, "excite": EXCITE, **part}
    pieces: list[str | Mention] = []
    for literal, name, form, _ in Formatter().parse(wording if isinstance(wording, str) else wording(fields)):
        pieces += [literal, _field(fields[name], form or "", fields, loop)] if name else [literal]
    return Message(*pieces)


def sentence(finding: Finding, loop: Loop) -> Message:
    return words({"code": finding.code, **finding.values}, loop)
