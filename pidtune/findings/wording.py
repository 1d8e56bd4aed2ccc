"""The text of every finding, and of every part of a finding.

The first sentence of a warning must stand alone as one line of about 90 characters, which names the hazard and gives
its key figure. Front ends show that line and fold away the other sentences, which give the detail and the remedy.

A wording is a template, or a function that returns a template. The template's fields are the finding's values. A
field's format is a key of `_FORMATS` or the name of a metric; for a list of parts, it is the text that joins them.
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
_SENSORS = {"hall": "Hall sensors", "magnetic": "a magnetic encoder", "optical": "an optical encoder"}


def _unknown_values(values: Values) -> str:
    names = values["names"]
    text = f"The job gives no {listed([name.replace('-', ' ') for name in names])}, so some checks were skipped."
    unchecked = ["the rotor's rotation between samples"] * ("pole-pairs" in names)
    if values["bandwidth"]:
        text += " The current loop was taken as ideal, at {bandwidth:bandwidth}, so check that yours is as fast."
        unchecked = ["the voltage that the current needs", "the effect of the back-EMF on the current", *unchecked]
    return f"{text} The model leaves out {listed([*unchecked, 'the coupling of the d and q axes at speed'])}."


def _typical_flaws(values: Values) -> str:
    sizes = ", ".join(f'{name} = "{units.show(size, units.ANGLE)}"' for name, size in values["flaws"].items())
    return f"These errors were assumed in [sensor], as typical of {_SENSORS[values['sensor']]}: {sizes}."


def _filter_left_out(values: Values) -> str:
    kind = "torque filter" if values["name"] == "torque_filter" else "notch or low-pass filter"
    return f"{{firmware}} has no {kind}, so controller.{{name}} was left out."


_OF_THE_JOB: dict[str, _Wording] = {
    "unlikely-value": "{path}: {reason}.",
    "unlikely": "{oddity}, which is unlikely. Check the value and its unit",
    "resistive-drop": "{resistance:.4g} Ω drops {drop:.3g} V at drive.max_current",
    "winding-time": "{inductance:.4g} H gives a time constant L/R of {time:.3g} s",
    "top-speed": "{flux:.4g} Wb gives a top speed of {speed:speed} on {voltage:g} V",
    "acceleration-time": "{inertia:.4g} kg m^2 takes {time:.3g} s to reach top speed with no load",
    "friction-takes-all": "{friction:.4g} Nm s/rad absorbs all the torque at {speed:speed}",
    "tolerance-left-out": "{path} cannot have a tolerance, so its ±{percent:.3g}% was left out.",
    "tolerance-taken": "The ± was read as tolerance.{name} = [{low:g}, {high:g}]. The limits apply over that range.",
    "battery": "{cells}S was read as {nominal:g} V, at {per_cell} V a cell. A full battery gives {full:g} V.",
    "rms-by-custom": "{path} in mVmin was read as {vrms_per_krpm:g} Vrms/krpm, as servo makers mean it.",
    "convention-settled": '{path} was read as "{text}", since that agrees with {others: and }.',
    "at-the-motor": "{path}: {written} is {at_the_motor} at the motor.",
    "behind-the-gear": "{path}: {written} was read as the motor's torque, which is {torque:torque} behind the gear. "
    'If you meant the torque at the load, write "{written} at the load".',
    "firmware-remark": "{remark}",
    "unconfirmed-import": lambda values: (
        f"The import could not confirm {len(values['lines'])} of the job's values. A drive's files often hold a "
        "default or a guess for {lines:listed}. Correct any value that is wrong, and delete those that are right from "
        "saved.unconfirmed."
    ),
    "typical-sensor-flaws": _typical_flaws,
    "shaft-taken-as-rigid": "The shaft is too stiff to affect this drive, so the load was taken as rigid.",
    "stiffness-assumed": "The gear's stiffness is not given, so it was taken as {stiffness:.3g} Nm/rad at the load. "
    "That gives a resonance at {resonance_hz:g} Hz. If you know either value, give load.stiffness or load.resonance.",
    "window-within-play": "The position tolerance of ±{window:hunting} is finer than the backlash of {play:hunting}. "
    "No gains can correct backlash from a sensor on the motor. Widen position.window, or preload the gear.",
    "gear-without-load": "load.gear_ratio has no effect, since [load] has no inertia or mass. Every value in [motor] "
    "is taken at the rotor.",
    "measured-gap": "The measured response has no point between {low_hz:.3g} and {high_hz:.3g} Hz. In that band the "
    "margins come from the job's model, so a resonance that the model lacks would be missed.",
    "measured-file": "measured.file: {remark}",
    "filter-left-out": _filter_left_out,
    "filter-not-described": "controller.{name} was not tuned, since the file of {firmware} lacks that filter. If the "
    "drive has the filter, give its values, or add its settings to a copy of the file.",
    "decimal-comma": "{path}: {written} was read as {read}, since other values have a decimal comma.",
    "terms-as-typed": "The gains that you typed are those of a {terms}, so a {terms} was tuned. To tune another kind "
    "of controller, set controller.terms.",
    "gain-taken-at": lambda values: (
        "{path} was taken at the {place}'s side of the gear. If it is for the other side, write "
        f'"at the {"motor" if values["place"] == "load" else "load"}" after its unit.'
    ),
    "ratio-taken-as-right": "The existing {name} is not given, so it was taken to equal the exported value. If the "
    "drive has another value, the existing gains differ from those shown.",
    "ratio-differs": "The drive's inertia ratio is set to {entered:.0f}%, and should be {true:.0f}%. The existing "
    "speed gain therefore acts as {share:.3g} times its setting, and the table shows that effective value.",
    "read-at-its-rate": "The existing {name} was read for a loop at {rate:.6g} Hz, which is the rate of {firmware}.",
    "rate-moved": "{path} was taken as {rate:.6g} Hz, though the drive's file says {stated:.6g} Hz. The rate in the "
    "file of {firmware} does not fit the job's other rates. Per-sample gains are wrong at any other rate, so give the "
    "drive's actual rate as {path}.",
    "drive-evidence": "{text}",
    "lags-assumed": lambda values: (
        "The lags inside {firmware} are unknown, so a {bandwidth:bandwidth} current loop was assumed."
        + " The speed estimate was assumed to lag by {lag:ms}." * (values["lag"] is not None)
        + " If your drive is slower, these gains are too high. Give drive.current_bandwidth and "
        "drive.speed_filter, or a [measured] response."
    ),
    "held-as-nearest": "{firmware} cannot store a {name} of {asked:.4g}, so {held:.4g} was simulated. That is the "
    "nearest value that it can store.",
    "current-loop-as-held": "{firmware} cannot store the requested gains of the current loop. The nearest values that "
    "it can store were simulated: {kp:.4g} V/A and {ki:.4g} V/(A·s).",
    "current-loop-tuned": "The current loop was tuned to {bandwidth_hz:g} Hz. That is the highest bandwidth whose "
    "sensitivity peak stays within {limit:g} up to {speed:speed}.",
    "profile-too-steep": "The move will lag its profile, since the drive can accelerate at only {most:acceleration}.",
    "ilimit-too-small": "The existing ilimit supports only {held:torque} of the load step's {needed:torque}. The "
    "existing gains were simulated without that limit and so appear to recover, but the real drive stays off its "
    "target.",
    "guessed-encoding": GUESSED_ENCODING,
    "estimated-values": lambda values: (
        f"The {listed([each['name'].replace('-', ' ') for each in values['estimates']])} "
        f"{'were' if len(values['estimates']) > 1 else 'was'} estimated, not measured. The model uses "
        "{estimates:listed}." + " The gains were checked over {ranges:listed}." * bool(values["ranges"])
    ),
    "estimate": lambda values: f"{{value:{_ESTIMATED_IN[values['name']]}}} for the {values['name'].replace('-', ' ')}",
    "range-of-estimate": "{low:g} to {high:g} times the {name}",
    "unknown-values": _unknown_values,
    "per-unit-cost": 'The job gives cost weights but no cost.kind, so the "per-unit" cost was used. That cost gives '
    'slow recovery from a load step. To use the "relative" cost, remove the weights or set cost.kind = "relative".',
}

# The limits, and the remedies for a violation.

_UNSEEN = {"settling_time": "past the end of the step", "recovery_time": "past the end of the load step"}
_WEAKENING_CURES = 'lower drive.weakening_bandwidth, add a Kd to a PI, or use drive.mtpa = "torque" if the drive has it'
_CURES = {
    "max_sensitivity": "Lower gains, or less lag in the drive (speed_filter, sample times), would lower the peak.",
    "sensitivity_at_rest": "The limit also applies at rest, since the motor must start and may run slowly. Lower the "
    "gains.",
    "measured_sensitivity": "The machine has a resonance or a lag that the model lacks, as the Bode plot shows. Lower "
    "the gains.",
    "final_error": "The error has not decayed by the end of the run. Raise Ki, or lengthen scenario.duration.",
    "integral_corner": "Ki is small relative to Kp, so the speed recovers slowly from a load step.",
    "overshoot": 'A scenario.ramp, or setpoint_weight = "tune", reduces overshoot.',
    "small_step_overshoot": 'Only a set-point weight below 1 removes this overshoot, so try setpoint_weight = "tune".',
    "settling_time": "Allow more time, move the load step later, or give the drive more current.",
    "recovery_time": "Faster recovery needs a higher Ki, which less lag in the drive would allow.",
    "release_overshoot": "When the load is released, the integrator still commands its torque, so the motor speeds up "
    "until the integrator unwinds. Less lag in the drive would shorten that time.",
    "peak_current": "A scenario.ramp or a lighter load would draw less current.",
    "speed_ripple": "Depending on its cause, a finer sensor, a cogging table or a higher speed would lower the ripple.",
    "sensitivity_in_range": "Lower gains may meet the limit. If none do, the drive needs a shorter sample_time for "
    "high speeds, and a finer sensor or less breakaway friction for low speeds.",
    "current_sensitivity": "No speed gains can correct that. Shorten drive.sample_time, or change "
    "drive.current_bandwidth.",
    "torque_sensitivity": "Under MTPA and field weakening, the loop changes with the torque. Lower the gains. Under "
    f"field weakening, you can also {_WEAKENING_CURES}.",
    "weakening_sensitivity": f"As field weakening sets in, it adds delayed torque. To avoid that, {_WEAKENING_CURES}.",
    "bare_rotor_sensitivity": "Lower the gains. If the gear has no backlash, set load.backlash = 0.",
    **dict.fromkeys(
        ("phase_margin_deg", "speed_phase_margin_deg"), "A longer integral time or lower gains would widen the margin."
    ),
    **dict.fromkeys(("gain_margin_up_db", "speed_gain_margin_db"), "Lower gains would widen the margin."),
    **dict.fromkeys(
        ("position_phase_margin_deg", "position_gain_margin_db"), "A lower position_kp would widen the margin."
    ),
    "gain_margin_down_db": "A longer integral time or a lower position_kp would widen the margin.",
    "speed_bandwidth_hz": "Lower Kp.",
    "excess_error": "The droop under the load is allowed for. The remaining error has not decayed by the end of the "
    "run, or the drive is saturated. Add damping, or lengthen scenario.duration.",
}
_STIFFER = (
    "A stiffer loop needs higher gains, which less lag in the drive would allow. No gains can remove the twist of a "
    "shaft."
)
_CURES_OF_A_MOVE = {
    "sensitivity_at_speed": "The limit also applies at the move's top speed. Lower the gains, or position.speed.",
    "position_sensitivity": "position_kp is too high for the inner speed loop.",
    "final_error": "The load is not back within the position tolerance by the end of the run. Raise the integral "
    "gain, widen position.window, or lengthen scenario.duration.",
    "overshoot": "A lower position.acceleration, or feed-forward, reduces the overshoot of a move.",
    "small_step_overshoot": "In a cascade, lower position_kp. A parallel PID overshoots any step, so give it a "
    "profile.",
    "settling_time": "Allow more time, widen position.window, or make the profile faster.",
    "peak_current": "A lower position.acceleration or a lighter load would draw less current.",
    "following_error": "A lower position.acceleration, or feed-forward, would lower the following error.",
    "deflection": _STIFFER,
    "stiffness": _STIFFER,
    "droop": "Raise Kp, use a Ki above 0, or compensate for a weight with position.gravity_feedforward.",
    "hunting": "Friction, cogging or the sensor's quantisation keeps the integrator moving. A finer sensor would "
    "reduce the hunting.",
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


def _fragile_loop(values: Values, loop: str, where: str) -> str:
    if values["value"] is None:
        return f"{loop} is unstable {where}"
    return f"{loop} has a sensitivity peak of {{value:metric}} {where}, over its limit of {{limit:metric}}"


def _fragile_over_speed(values: Values) -> str:
    is_current = values["metric"] == "current_sensitivity"
    where = "within {speeds:span}" if values["speeds"] else "at the set speed" if is_current else "under the load"
    return _fragile_loop(values, "current loop" if is_current else "loop", where + "{case:case}")


def _limit_violated(values: Values) -> str:
    has_article = values["violation"]["code"].startswith("unstable")
    return "{violation:capital}. {cures: }" if has_article else "The {violation}. {cures: }"


_OF_THE_LIMITS: dict[str, _Wording] = {
    "unfinished-search": "The search was stopped before it finished, so better gains may exist. These are the best "
    "gains that it had found. Tune again to the end before you rely on them.",
    "least-cost-is-unsafe": "The gains of least cost ({label}) {fault}.",
    "active-limits": "These constraints are active: {limits:; }. Relaxing one would lower the cost.",
    "at-limit": lambda values: (
        f"the {{metric:label}}{{case:case}}, at {METRICS[values['metric']].limit} = {{limit:metric}}"
    ),
    "no-active-limit": "No constraint is active, so the cost alone determines these gains.",
    "nothing-feasible": "No gains were found that meet every limit. The nearest miss is {label}.{causes:following}",
    "limit-violated": _limit_violated,
    "unstable": "the loop is unstable{case:case}",
    "unstable-as-measured": "the loop is unstable on the measured response, though not on the model",
    "wrong-way": "motor runs backwards {value:off}{case:case}",
    "collapse": lambda values: (
        "unloaded motor reaches its set point and then falls away "
        + ("without bound" if values["value"] is None else "by {value:metric}")
        + "{case:case}"
    ),
    "end-error": "{controlled} misses its set point {value:off} at the end{case:case}",
    "overcurrent": "peak current is {value:metric}{case:case}, over {factor:g} times drive.max_current "
    "({limit:metric})",
    "past-limit": _past_limit,
    "fragile-in-play": lambda values: _fragile_loop(values, "loop", "within the backlash"),
    "at-limit-in-play": "the sensitivity peak within the backlash, at {limit:g}",
    "teeth-chatter": "The motor chatters within the backlash. Lower the gains.",
    "droops-for-good": "With no Ki, the load droops permanently. Use a Ki above 0, or a far higher Kp.",
    "axes-couple": "Without decoupling, the current loop may turn unstable under field weakening, whatever the gains. "
    "Set drive.decoupling = true, and enable decoupling in the drive.",
    "play-keeps-gains-low": "The backlash keeps the gains low. If the gear has none, set load.backlash = 0.",
    "held-by-friction": "Ki is 0, and friction holds the load {distance:deflection} from its target",
    "usual-cure": lambda values: _CURES[values["metric"]],
    "relax-limit": "You can also relax limits.{limit}.",
    "lower-gains": "Lower the gains.",
    "lower-gains-or-ramp": "Lower the gains, or use a ramp.",
    "lower-ki-or-ramp": "Lower Ki, or use a ramp.",
    "derivative-kick": "The velocity form subtracts the whole derivative kick, even after saturation has clipped it. "
    "Use a PI, or a ramp.",
    "out-of-voltage": "The drive runs out of voltage and loses control of the current. Use a ramp, or a lower speed.",
    "needs-some-ki": "Use a Ki above 0, or a far higher Kp.",
    "needs-ki-or-time": "Raise Ki, or lengthen scenario.duration.",
    "limit-the-final-error": "To make the search enforce this, set limits.max_final_error.",
    "current-loop-overshoots": "The current loop overshoots by {overshoot:.0f}%, so try drive.current_bandwidth = "
    '"tune".',
    "current-unlimited": "The voltage loop has no current limit, so gains that hold the speed draw too much current "
    'on the step. Use a scenario.ramp, setpoint_weight = "tune", or loop = "foc".',
    "id-uncontrolled": "The d-axis current is not controlled either, and it grows with the speed.",
    "winds-up-in-stall": 'During the stall, the integrator winds up to its clamp. Set anti_windup = "conditional" to '
    "prevent that.",
    "restarts-after-stall": "After a stall, the motor restarts as it would on a step, but with a charged integrator. "
    "Less lag in the drive would reduce the overshoot, and so would lowering the set point while the rotor is held.",
    "resonance-may-peak": "The load's resonance may be the cause, so look at the Bode plot. Lower gains or a notch "
    "filter would lower the peak.",
    "error-is-unrest": "The error is mostly ripple.",
    "error-is-bias": "The speed estimate is biased, so a higher Ki would not help.",
    "less-ripple": lambda values: (
        "The speed filter is already tuned, so less ripple needs a finer sensor."
        if values["tunes_filter"]
        else 'Use a finer sensor or a longer speed filter, which speed_filter = "tune" can find.'
    ),
    "kept-from-wrapping": "That limit keeps the position error under {widest:deflection}, where it wraps round in "
    "{firmware}. Raise p_pid_ang_div on the drive, and give its value as board.angle_division.",
    "fragile-over-speed": _fragile_over_speed,
    "at-end-of-range": "the sensitivity peak within limits.speed_range",
    "steps-wider-than-window": "The sensor's resolution of {step:hunting} at the load is coarser than "
    "position.window, which is {window:hunting}.",
    "too-few-counts": "The sensor's {counts} counts per revolution are too few for these limits.",
    "shaft-gives": "The shaft alone deflects by {twist:deflection} under the load.",
    "hold-too-short": "The run ends {held:.3g} s after the load step, which is too soon for the drive's lag of "
    "{lag:ms}. Lengthen scenario.duration.",
    "sensor-too-coarse": "The sensor is too coarse for {speed:speed} under these limits, since its {counts} counts "
    "per revolution arrive {interval:ms} apart.",
    "slow-to-accelerate": "Even at full torque, accelerating to {speed:speed} takes {time:.3g} s of a {duration:g} s "
    "run.",
    "run-too-short-for-lag": "A run of {duration:g} s is too short for the drive's lag of {lag:ms} at {speed:speed}. "
    "Try scenario.duration = {needed:.2g}.",
    "speed-loop-is-fixed": "The speed loop's gains are fixed. If they violate a limit by themselves, no position gain "
    "can correct that.",
    "many-corners": "One set of gains must suit every tolerance corner, so narrower tolerances would help.",
    "short-search": "The search was short. Raise search.evaluations above {evaluations}.",
    "slow-current-slew": "With this drive.current_slew, the current takes {time:ms} to reach its limit.",
}


# The verdict.

_VIOLATIONS = "the {violations:. The }"  # Each violation after the first gets a sentence of its own.
_FRAGILE_WHERE = {
    "bare_rotor_sensitivity": "within the backlash",
    "current_sensitivity": "in the current loop",
    "torque_sensitivity": "under torque",
}


def _overshooting(values: Values) -> str:
    """Name only the overshoots that are excessive, and then any violated limits."""
    if not values["wild"]:
        return "overshoot too much" + f": {_VIOLATIONS}" * bool(values["violations"])
    return "are stable, but overshoot {wild:, and }" + ". The {violations:. The }" * bool(values["violations"])


def _slower(values: Values) -> str:
    text = "are safe, but slower than {reference:reference}. Their {yardstick:label} is {ratio:.1f} times as large"
    if not values["has_integral"]:
        return text + ", and with no Ki the {controlled} never recovers from a load step"
    has_times = bool(values["recovery"] and values["reference_recovery"])
    return text + ", and they recover from a load step in {recovery:time} against {reference_recovery:time}" * has_times


def _off_target(values: Values) -> str:
    worst: Part = next(iter(values["violations"]), {})
    amount = f" by {shown(values['loop'], worst['metric'], worst['value'])}" if worst.get("value") else ""
    return f"are unsafe: off-target{amount}. The {{violations:. The }}" + ". {cause}" * bool(values["cause"])


_OF_THE_VERDICT: dict[str, _Wording] = {
    "verdict": "These gains {standing}.",
    "verdict-without-kd": "{firmware} has no derivative term, so it cannot run what is shown. With no Kd, these gains "
    "{standing}.",
    "verdict-on-existing": "The existing gains {standing}.",
    "are-unstable": "are unsafe: {violations:; }",
    "are-fragile": lambda values: (
        "are unsafe: fragile, with a sensitivity peak of {value:metric}"
        + " as measured" * (values["metric"] == "measured_sensitivity")
        + " under torque" * (values["metric"] == "torque_sensitivity")
        + "{case:case}. A small error in the model would make the loop oscillate"
    ),
    "are-fragile-elsewhere": lambda values: (
        f"are unsafe: fragile {_FRAGILE_WHERE.get(values['violations'][0]['metric'], 'at some speeds')}. "
        "The {violations:. The }"
    ),
    "are-noisy": f"are unsafe: noisy, as {_VIOLATIONS}",
    "are-off-target": _off_target,
    "are-overcurrent": "are unsafe: they draw too much current. The {violations:. The }",
    "are-aggressive": f"are too aggressive: {_VIOLATIONS}",
    "are-uneven": "are safe, but the speed ripples by {value:metric} rms{case:case}",
    "are-overshooting": _overshooting,
    "by-so-much": lambda values: (
        "by {value:metric}{case:case}" + " on a small step" * (values["metric"] != "overshoot")
    ),
    "stop-short": "stop short: {cause}",
    "are-slower": _slower,
    "are-too-slow": "are safe, but slower than the job requires. The {violations:. The }",
    "are-safe-beside": "are safe and meet every limit, with {ratio:.2g} times the {yardstick:label} of "
    "{reference:reference}",
    "are-safe": "are safe and meet every limit",
}

_OF_HAZARDS: dict[str, _Wording] = {
    "load-reverses-rotor": "The load step reverses the rotor: the speed dips by {dip:.0f}% of its set value.",
    "starts-backwards": "The motor first runs backwards, to {reversal:.0f}% of the set speed.{cause:following}",
    "large-overshoot": "The {controlled} overshoots by {overshoot:.0f}%. To limit the overshoot, set "
    "limits.max_overshoot.",
    "large-small-step-overshoot": "A step too small to saturate the drive overshoots by {overshoot:.0f}%. To limit "
    "that overshoot, set limits.max_small_step_overshoot.",
    "recovery-outlasts-run": "The run is too short for this loop, which needs {recovery:.3g} s to recover from the "
    "load step. The {controlled} may only be passing through its set value as the run ends. Lengthen "
    "scenario.duration.",
    "hunts": "In a long hold, the load hunts by {hunting:hunting} and leaves its position tolerance.{cause:following}",
    "large-final-error": "These gains do not hold the set {controlled}: the final error is {final_error:.0f}%.",
    "droops-far": "With no integral term, the {controlled} falls short by {final_error:.0f}% of the {whole} under "
    "load. Give the machine's actual load as scenario.load_torque, or limit the error with limits.max_final_error.",
    "near-instability": "The loop is close to instability, with a sensitivity peak of {peak:.3g}.",
    "large-current": "The current peaks at {peak:.3g} A, well over max_current ({limit:g} A).",
    "load-may-resonate": "These gains may be unstable if the load resonates below about {resonance_hz:.0f} Hz. The "
    "load has {inertia_ratio:.3g} times the rotor's inertia, and was taken as rigid. To measure its resonance, switch "
    "the drive off, tap the load, and read the frequency from the encoder or a microphone. Give that as "
    "load.resonance, or record a run of {excite} for {identify}.",
    "bare-rotor-unstable": "Do not run these gains without the load: the loop is unstable on the bare rotor.",
    "bare-rotor-fragile": "Do not run these gains without the load: the sensitivity peak would be {peak:.3g}. On the "
    "bare rotor, the loop is close to instability.",
    "needs-tight-gear": lambda values: (
        "These gains need a gear with no backlash, or a load that keeps its teeth in contact. Within any backlash, the "
        + ("loop is unstable" if values["peak"] is None else "loop has a sensitivity peak of {peak:.3g}")
        + ", and the motor may chatter. No gains that are safe within the backlash meet your limits. To get such "
        "gains, relax {limits:listed}."
    ),
    "chatters": "The motor chatters within the backlash, at {chatter:percent} rms of the current limit. This ripple "
    "persists in a long hold, so it heats the motor and wears the gear.",
    "mtpa-would-raise-gain": "If the drive runs MTPA, the loop gain is {slope:.2g} times as high at full current. That "
    '{peak:peak}. The cause is the saliency of this motor. If the drive runs MTPA, set drive.mtpa = "{command}" and '
    'tune again. Otherwise, set it to "off".',
    "holding-overheats": "Holding the load takes {current:.3g} A{case:case}, over the rated {rated:.3g} A. The motor "
    "will overheat if that lasts, whatever the gains.",
    "ripple-overheats": "The current ripple alone is {current:.3g} A rms, over the rated {rated:.3g} A. The motor "
    "will overheat even with no load. Lower the gains, or limits.max_current_ripple.",
    "both-overheat": "The holding current and the ripple together exceed the rated {rated:.3g} A. Holding the load "
    "takes {holding:.3g} A, and the ripple is {ripple:.3g} A rms.",
    "id-is-not-zero": "The model holds id at 0, but on a real drive id would be {ratio:.2g} times iq. That ratio is "
    "ω·p·L/R. Set drive.ignore_id = false, or name a firmware.",
    "stall-current": "A stalled motor draws {current:.3g} A, over max_current ({limit:g} A). The voltage loop has no "
    "current limit. A lower drive.voltage_use reduces the stall current.",
    "no-edges-at-rest": "At rest, expect the load to hunt between sensor edges that are {step:hunting} apart. No edges "
    "arrive at rest, so the margins and the stiffness shown apply only in motion. The sensor may also flicker on an "
    "edge, and the drive then chatters by about {kick:.2g} {unit}, which the simulation does not show. Holding still "
    "needs an encoder.",
    "hunts-at-rest": "At rest the rotor hunts from edge to edge, whatever the gains. The sensor gives no edges while "
    "the rotor stands still, so holding still needs an encoder.",
    "observer-may-lose-rotor": "The load may pull the speed below {speed:speed}, where the observer loses the rotor. "
    "That speed is sensor.min_speed.",
    "sensorless-start": "Sensorless start-up is not simulated, and these gains act only above about {speed:speed}. The "
    "simulation takes the observer as locked from rest, but the real hand-over may jolt the motor.",
    "turns-far-per-sample": "The rotor turns {angle_deg:.0f} electrical degrees per sample, so sample_time may be too "
    "long. The model {treatment}.",
    "angle-advanced": "assumes that the drive compensates for this rotation",
    "angle-not-advanced": "includes only the mean lag that this rotation causes",
    "slips-into-detent": "At rest the rotor will slip into a detent, since the cogging is stiffer than the loop. The "
    "cogging has a stiffness of {cogging_stiffness:.3g} Nm/rad, and {spring} gives only {stiffness:.3g} Nm/rad. The "
    "remedy is a cogging table in the drive.",
    "faster-than-checked": "The motor reaches {speed:speed}, and the current loop is unstable above "
    "{stable_up_to:speed}. Use a trapezoid with a lower speed, or a shorter move.",
    "fragile-current-loop": 'The current loop {fault}. Lower the speed, or try drive.current_bandwidth = "tune".',
    "is-unstable-up-to": "is unstable between rest and {speed:speed}",
    "is-fragile-up-to": "is fragile, with a sensitivity peak of {peak:.3g} between rest and {speed:speed}",
}


# The firmware.

_TIME_THE_LOOP = "Time loop() on your board, give its period as drive.sample_time, and tune again"


def _overspeed(values: Values) -> str:
    text = (
        "The drive will trip on overspeed, since its speed estimate peaks at {estimate:.3g} {unit}. It trips at "
        "{level:.3g} {unit}, which is {tolerance:g} times {setting}. "
    )
    remedy = "{go_gently}"
    if values["true"] is not None:
        remedy = "The motor itself reaches only {true:.3g} {unit}. Tune with a longer drive.speed_filter"
    return text + remedy + ", or raise {tolerance_setting} above {least:g}."


_OF_THE_FIRMWARE: dict[str, _Wording] = {
    "no-command-filters": "{firmware} has no notch or low-pass filter on its command, so it cannot run what is shown.",
    "other-mtpa": lambda values: (
        '{firmware} cannot run what is shown: its MTPA is drive.mtpa = "{own}". Tune again with that setting.'
        if values["own"]
        else "{firmware} has no MTPA, so it cannot run what is shown."
    ),
    "no-field-weakening": "{firmware} has no field weakening, so it cannot run what is shown.",
    "no-gravity-feedforward": "{firmware} cannot feed the weight forward as shown. Its position loop has no input for "
    "a torque feed-forward.",
    "other-weakening": "{law}",
    "beyond-its-range": "{firmware} cannot run what is shown: its {name} accepts only {low:g} to {high:g}.",
    "at-top-of-range": "{name} is at the highest value that {firmware} accepts.",
    "ramp-under-a-host": "Turn {setting} off, or the position loop may oscillate. The model passes the host's speed "
    "set point to the speed loop with no ramp.",
    "below-lowest-speed": "At {speed:speed} the motor will not turn: {firmware} stops its speed loop below "
    "{lowest:speed}. To run that slowly, lower {setting}.",
    "ramp-not-held": "A ramp of {ramp:acceleration} was simulated, but {setting} will be {held:acceleration}. "
    "The export uses the gentlest ramp of the job, within the range that the drive accepts.",
    "ramp-left-out": "A step was simulated, but {setting} ramps the set point, at {ramp:acceleration} {origin}. The "
    "simulation includes that ramp if scenario.ramp is left out and the run is long enough.",
    "speed-filter-not-held": "{firmware} will run a speed filter of {held:ms}, not the simulated {lag:ms}. Tune again "
    'with that value, or with speed_filter = "tune".',
    "current-ki-not-held": "{firmware} takes only a current bandwidth, so its Ki will be {ki:.4g} and not current_ki.",
    "other-gear": lambda values: other_gear(values["gear"], values["ratio"]),
    "error-wraps": "{firmware} cannot run what is shown: its position error wraps round at {widest:deflection}. The "
    "error at the load reaches {error:deflection} in this run. Use a gentler move or a lighter load.",
    "profile-jumps": lambda values: (
        f"The drive's own profile ends {{jump:deflection}} {'past' if values['is_past'] else 'short of'} the target, "
        "and then jumps to it. The jump kicks the motor. The simulation includes it, but its size depends on the "
        "duration of the move. To avoid the jump, send the profile from your own code."
    ),
    "speed-limit-unknown": "Set {setting} above {least:g} {unit}, or the drive may trip on overspeed. It trips at "
    "{tolerance:g} times that limit, and its speed estimate peaks at {estimate:.3g} {unit}.",
    "trips-on-overspeed": _overspeed,
    "trips-on-overcurrent": "The drive will trip on overcurrent, since the current peaks at {peak:.3g} A. Its "
    "{setting} is {level:.3g} A.",
    "guessed-rate": "The loop rate of {rate_hz:.6g} Hz is a guess, but these gains stay stable down to {lowest_hz:g} "
    f"Hz. {_TIME_THE_LOOP}.",
    "guessed-rate-may-fail": "The loop rate of {rate_hz:.6g} Hz is a guess, and at {failing_hz:g} Hz this drive is "
    f"unstable. Some boards run as slowly as {{lowest_hz:g}} Hz. {_TIME_THE_LOOP} before you load these gains.",
}

# The model.

_IDEAL, _ADD_A_SENSOR = "The sensor was taken as ideal.", "Add a [sensor] to tune for yours."
_NEEDS_ENCODER = (
    f"{_IDEAL} To keep the current ripple under {{limit:g}}%, these gains need an optical encoder of {{counts:,}} "
    f"counts per revolution or more ({{bits}} bits). {_ADD_A_SENSOR}"
)
_OTHER_INERTIA = "{halved:peak}, and doubling it {doubled:peak}."
_OF_THE_MODEL: dict[str, _Wording] = {
    "measured-gain-differs": "The measured response has {ratio:.2g} times the model's gain, so the model is wrong. The "
    "step responses shown are not those of the machine. Check the inertia, kt and the unit of the response, or fit "
    "the model to it with {identify}.",
    "measured-band": "{low_hz:.4g} to {high_hz:.4g} Hz",
    "acts-above-measurement": "These gains still act strongly above the measured band of {band}. At those frequencies "
    "they were checked only on the model. Measure to a higher frequency, or lower the gains.",
    "crosses-below-measurement": "The loop crosses over at {crossover_hz:.3g} Hz, below the measured band of {band}. "
    "Its margins there come from the model.",
    "filter-is-part-of-gains": "These gains need a speed filter of {lag:exact_ms}. The filter is part of the design, "
    "so set it together with the gains.",
    "gain-in-hertz": "A speed gain in Hz is Kp·Kt/(2π·J), as servo drives define it, and is not the bandwidth. The "
    "−3 dB bandwidth of the closed speed loop is {bandwidth_hz:.3g} Hz.",
    "needs-ideal-sensor": "These gains need an ideal sensor: the delay of any encoder makes the loop unstable.",
    "eccentricity-would-ripple": f"{_IDEAL} The eccentricity of a typical encoder would cause a current ripple of "
    f"{{ripple:.2g}}%. {_ADD_A_SENSOR}",
    "ideal-sensor": f"{_IDEAL} {_ADD_A_SENSOR}",
    "needs-encoder": _NEEDS_ENCODER,
    "needs-fine-encoder": _NEEDS_ENCODER,
    "inertia-may-be-wrong": f"The inertia may be wrong. Halving it {_OTHER_INERTIA}",
    "inertia-margin": f"Halving the inertia {_OTHER_INERTIA}",
    "early-load": "The load step comes before the {event} is over, so the overshoot and settling time include its "
    "effect. Wherever the {event} would hide the {of_the_load}, they are measured on the load step alone.",
    "halls-bias-speed": "The motor runs {error:percent} too slowly, whatever the gains, because misplaced Hall sensors "
    "make the speed estimate too high. The final error does not include this bias.",
    "cogging-left-out": "At such a low speed, cogging may cause far more speed ripple than is shown. Give it as "
    "motor.cogging.",
    "untried": "These gains have run only on a model. Try them first from an export with a low trial current.",
}

# The existing gains, and the other gains that were found.

_OF_THE_RIVALS: dict[str, _Wording] = {
    "existing-unstable": "The existing gains are unstable in this model, so if they work, the job is wrong. The usual "
    "cause is too little inertia or too high a Kt. Correct the job before you load any of these gains.",
    "estimate-in-doubt": lambda values: (
        "The verdict on the existing gains depends on the unmeasured {names:listed}."
        + ("{doubted:following}" if values["doubted"] else "")
        + " If the existing gains work on your drive, measure the {names:listed} before you load any of these gains."
    ),
    "holds-with": "They would be safe with {low:g} to {high:g} times the estimated {name}, so that estimate is in "
    "doubt.",
    "existing-stiffer": "The {metric:label} is smaller with the existing gains: {existing:metric} against "
    '{value:metric}. If disturbance rejection matters most, set cost.focus = "load".',
    "existing-without-feedforward": "The existing gains are shown with the job's torque feed-forward. If your drive "
    "does not use feed-forward, its following error is {without:following_error} and not {fed:following_error}.",
    "existing-current-loop-fragile": "The existing current loop {fault}.",
    "existing-current-loop-differs": "These results use the job's current loop, which differs from the existing one. "
    "That includes the results for the existing gains. Load the current loop's gains together with the new gains. To "
    "keep the existing current loop instead, give drive.current_kp and drive.current_ki.",
    "noisier-than-existing": "These gains are noisier than the existing gains: {ripple:percent} current ripple against "
    "{existing:percent}. Both are percentages of the current limit. If the motor already buzzes or runs warm, that "
    'will get worse. For equally quiet gains, set limits.max_current_ripple = "{limit:.2g} %".',
    "own-cost": "The cost was your own function, {name}, and not the job's cost. Tuning the job again without that "
    "function gives other gains.",
    "own-cost-is-slow": "Your cost chose gains that reject a load step poorly, with {ratio:.1f} times the baseline's "
    "error. That baseline is the textbook tuning ({reference}). If disturbance rejection matters, give the job a load "
    "step, and either include it in your cost or set limits.max_recovery_time.",
    "cheapest-is-unsafe": "The gains of least cost ({label}) were passed over, since they {fault}.",
    "cheapest-overshoots": "The gains of least cost were passed over, since they overshoot by more than {limit:g}%"
    '{on_either_step}. To allow that, set cost.focus = "load".',
    "cheapest-failed-the-hold": "Gains of lower cost passed the search's own run, but failed in a long hold or with "
    "all the sensor's errors simulated. These gains come from a further search that included those checks.",
    "pi-is-as-good": "A PI is as good as any PID that was found, so it is recommended.",
    "pi-is-nearly-as-good": 'A PI is nearly as good: the alternative "pi" costs {excess:.1%} more.',
    "kd-is-worth-having": 'Kd is worth having: the alternative "pi" costs {excess:.1%} more.',
    "textbook-rounded-away": "The textbook Kd rounds to 0 in {firmware}'s setting, so that baseline has no damping.",
    "parallel-pid-overshoots": "A parallel PID overshoots a step in its target, here by {overshoot:.0f}%. Send it a "
    "profile rather than steps.",
    "less-overshoot": "For less overshoot, try {remedies:, or }.",
    "focus-on-tracking": 'cost.focus = "tracking"',
    "a-ramp": "a ramp",
    "a-setpoint-weight": 'setpoint_weight = "tune" if your firmware has a set-point weight',
    "on-edge-of-range": "The result lies on the {edge} edge of search.{name}, so a wider range may give better gains.",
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
_RIPPLES = {  # Each cause, its remedy, and a second remedy that applies only to a speed job.
    "cogging": ("cogging", "a cogging table in the drive", "a higher speed"),
    "breakaway": ("the breakaway friction", "freer bearings and seals", "a higher speed"),
    "friction": ("the dry friction", "freer bearings and seals", ""),
    "play": ("the backlash", "a tighter or preloaded gear", ""),
    "arm": ("the arm's weight", "a counterweight", "a higher speed"),
    "steps": ("the sensor's quantisation", "a finer sensor", "a higher speed"),
    "halls": ("the misplacement of the Hall sensors", "an encoder", ""),
    "flaws": ("the sensor's error", "a better or calibrated sensor", ""),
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
        opening = "{lacking_in} has no notch, so the gains were tuned without one. With a notch"
    return f"{opening}, a quick trial {'{outcome}' if values['outcome'] else 'gained little'}."


def _quicker_estimator(values: Values) -> str:
    settings = ", ".join(f"{name} = {value:.0f}" for name, value in values["settings"].items())
    return "drive.speed_filter = {lag:g}" + f" ({settings})" * bool(settings)


def _worth_measuring(values: Values) -> str:
    how = _HOW_TO_MEASURE[values["name"]]
    if values["outcome"]:
        return f"The {{name}} is worth measuring, with {how}. With the estimate confirmed, a quick trial {{outcome}}."
    return f"Measuring only the {{name}}, with {how}, would gain little."


_OF_TRIALS: dict[str, _Wording] = {
    "bottleneck": lambda values: (
        "{cause}. With {change}, a quick trial {outcome}."
        + " That change needs a speed signal with little enough noise." * (not values["has_counts"])
    ),
    "play-holds-back": lambda values: (
        ("The backlash limits these gains" if values["is_given"] else "The gear is assumed to have backlash")
        + ". Within the backlash, the motor drives only its bare rotor, on which the sensitivity peak is limited to "
        + "{limit:g}. With no backlash, "
        + ("a quick trial {outcome}." if values["outcome"] else "the gains could be higher.")
        + " If the gear has none, set load.backlash = 0."
    ),
    "play-costs-nothing": "Within the backlash, the motor drives only its bare rotor, with a sensitivity peak of "
    "{peak:.3g}. That is within its limit of {limit:g}, so lifting the limit with load.backlash = 0 would change "
    "little.",
    "of-the-droop": "the droop from {before:droop} to {after:droop}",
    "noise-holds-back": "The sensor's noise limits this loop, through the limit on current ripple",
    "lag-holds-back": lambda values: (
        _LAGGING[values["block"]] + " limits this loop, as it makes up {share:.0%} of the drive's lag of {lag:time}"
    ),
    "quicker-estimator": _quicker_estimator,
    "quicker-torque-filter": "controller.torque_filter = {lag:g}",
    "quicker-speed-loop": "drive.speed_sample_time = {period:g}",
    "quicker-current-loop": 'drive.current_bandwidth = "{bandwidth_hz:g} Hz"',
    "finer-sensor": lambda values: f"an {'optical ' * values['is_optical']}encoder of {{counts:,}} counts",
    "worth-measuring": _worth_measuring,
    "notch-would-help": _notch,
    "notch-would-not-help": _notch,
    "found-feasible": "found gains that meet every limit",
    "cut": "cut {cuts:listed}",
    "of-the-deflection": "the deflection from {before:deflection} to {after:deflection}",
    "of-the-load-error": "the load error by a factor of {factor:.1f}",
    "of-the-dip": "the dip from {before:dip} to {after:dip}",
    "of-the-recovery": "the recovery time from {before:time} to {after:time}",
    "speed-ripples": "The speed ripples by {ripple:percent} rms.{others:following}{cause:following}",
    "estimate-is-biased": lambda values: (
        f"The motor runs {{error:percent}} too {'slowly' if values['is_slow'] else 'fast'}, because the speed estimate "
        f"is biased. The cause is {_RIPPLES['waiting'][0]}. The remedy is {_cure_of(values, 'waiting')}."
    ),
    "smoother-gains": "Other gains reduce the ripple to {least:percent}. To get them, set limits.max_speed_ripple = "
    '"{limit:.2g} %".',
    "no-smoother-gains": "No gains can remove that ripple: the smoothest gains that were found within the limits "
    "leave {least:percent}.",
    "one-cause": lambda values: (
        f"The cause is {_RIPPLES[values['cause']][0]}, without which the {{metric:label}} would be "
        f"{{without:metric}}. The remedy is {_cure_of(values, values['cause'])}."
    ),
    "no-one-cause": lambda values: (
        "There is no single cause. Possible remedies are "
        f"{'; or '.join(dict.fromkeys(_cure_of(values, cause) for cause in values['causes']))}."
    ),
}

# Where the gains hold.

_FRAGILE_BY = {
    "current-loop": "the current loop is fragile",
    "breakaway": "breakaway friction makes the loop fragile",
    "edges": "the wait for the sensor's edges makes the loop fragile",
    "load": "the load makes the loop fragile",
    "weakening": "field weakening makes the loop fragile under torque",
    "play": "the loop is fragile within the backlash",
    "coupling": "the coupling of the d and q axes makes the loop fragile",
    "damping": "the loop is fragile, as the machine has too little damping",
}
_FAILS_BY = {
    "noisy": "the current is noisy or the speed hunts",
    "off-target": "the gains do not hold the set speed",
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
        ends = "{below:capital}. {above:capital}"
        if (values["below"]["code"], values["above"]["code"]) == ("no-slower", "no-faster-checked"):
            ends = "Other speeds were not checked"
        return f"{whose} {verb} {moves}{speeds}. {ends}.{{firmware:following}}"

    return wording


def _short_of(values: Values) -> str:
    return f"That is short of the {'rated' if values['is_rated'] else 'top'} speed of {{full:speed}}."


def _fragile_when_fast(values: Values) -> str:
    cure = "set limits.speed_range and tune again"
    if values["end"]["cause"] == "current-loop":
        cure = "shorten drive.sample_time"
    return f"Above {{speed:speed}}, {{end}}. {_short_of(values)} Stay under {{speed:speed}}, or {cure}."


def _fails_when_fast(values: Values) -> str:
    return f"Above {{speed:speed}}, {{end}}. {_short_of(values)} {_IN_A_RUN}"


_IN_A_RUN = "{end:in_full}. If the motor must run at that speed, add it as a scenario and tune again."
_ON_SUCH_MOVES = "{failure}. If the machine makes such moves, tune for one of them."
_OF_THE_RANGE: dict[str, _Wording] = {
    "range": _range("The gains"),
    "existing-range": _range("The existing gains"),
    "only-at-rest": "below that range, only standstill was checked",
    "no-slower": "lower speeds were not checked",
    "unobserved": "at lower speeds, the observer loses the rotor",
    "below-that": "at lower speeds, {end}",
    "no-faster": "the drive cannot go faster",
    "rated-for-no-more": "the motor is not rated for higher speeds",
    "no-faster-checked": "higher speeds were not checked",
    "above-that": "at higher speeds, {end}",
    "turns-fragile": lambda values: _FRAGILE_BY[values["cause"]] + "{case:case}",
    "fails-in-a-run": lambda values: _FAILS_BY.get(values["verdict"], "the gains are {verdict}"),
    "run-in-full": "At {speed:speed}, the gains {fault}",
    "switched-off": "The drive switches its speed loop off below {speed:speed}, unless you lower {setting}.",
    "short-of-asked-range": "The gains hold only as far as {speed:speed}, not over the required {speeds:span}. Beyond "
    "{speed:speed}, {end}. Add a scenario beyond that speed, and tune again.",
    "short-of-rated-speed": "Above {speed:speed}, {end}. That is short of the rated speed of {full:speed}. Stay under "
    "{speed:speed}, or widen limits.speed_range.",
    "out-of-reach": lambda values: (
        "The drive reaches only {speed:speed}{case:case}, short of the "
        + ("rated speed of {full:speed}." if values["is_rated"] else "{full:speed} in limits.speed_range.")
        + " Field weakening would extend its range." * bool(values["could_weaken"])
    ),
    "fragile-when-fast": _fragile_when_fast,
    "fragile-when-slow": lambda values: (
        "Below {speed:speed}, {end}. The run only passes through those speeds. If the motor must stay at them, "
        f"{_WEAKENING_CURES}."
        if values["end"]["cause"] == "weakening"
        else "Below {speed:speed}, {end}. If the motor must run that slowly, set limits.speed_range and tune again."
    ),
    **dict.fromkeys(("fails-when-fast", "noisy-when-fast"), _fails_when_fast),
    **dict.fromkeys(("fails-when-slow", "noisy-when-slow"), f"Below {{speed:speed}}, {{end}}. {_IN_A_RUN}"),
    **dict.fromkeys(("fails-on-a-shorter-move", "fails-on-a-longer-move"), _ON_SUCH_MOVES),
    "on-a-move": "On a move of {travel:move}, these gains {fault}",
    "would-wrap": "let the position error grow until it wraps round in the drive",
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
# For each controlled quantity: the words that templates use, and the wordings that replace the usual ones.
_OF_EACH_LOOP: dict[str, dict[str, _Wording]] = {
    "speed": {
        **{"whole": "set speed", "event": "step", "of_the_load": "dip, recovery and load error"},
        **{"on_either_step": "", "spring": "Ki", "go_gently": "Ramp the set point"},
    },
    "position": {
        **{"whole": "move", "event": "move", "of_the_load": "deflection and recovery"},
        **{"on_either_step": " on a small step or on the move", "spring": "the loop"},
        "go_gently": "Use a trapezoid that stays under the limit",
        "gear-without-load": "There is no inertia or mass behind load.gear_ratio. Every value in [motor] is taken "
        "at the rotor.",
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
    "reference": lambda label: f"the {label.lower()}" if label else "the recommended gains",
    "span": lambda ends: " to ".join(units.show(end, units.SPEED) for end in ends).replace(" rpm", "", 1),
    "peak": lambda peak: "makes the loop unstable" if peak is None else f"makes the sensitivity peak {peak:.2f}",
}


def _field(value: Any, form: str, values: Values, loop: Loop) -> str | Mention:
    """Format one field of a template. The format "metric" stands for the metric that `values["metric"]` names."""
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
    if form == "following":  # Optional sentences, each with a space before it.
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
    """Return the text of a part, with distances in the units of the loop's load."""
    own, code = _OF_EACH_LOOP[loop.controls], part["code"]
    wording = own.get(code) or WORDINGS[code]
    fields = {**own, "loop": loop, "controlled": loop.controls, "identify": IDENTIFY, "excite": EXCITE, **part}
    pieces: list[str | Mention] = []
    for literal, name, form, _ in Formatter().parse(wording if isinstance(wording, str) else wording(fields)):
        pieces += [literal, _field(fields[name], form or "", fields, loop)] if name else [literal]
    return Message(*pieces)


def sentence(finding: Finding, loop: Loop) -> Message:
    return words({"code": finding.code, **finding.values}, loop)
