"""Machines to record logs on. They share no code with the product."""

import numpy as np
from scipy.signal import cont2discrete

KT = 0.5
TABLES = {
    "motor": {"kt": f"{KT} Nm/Apk", "pole_pairs": 4, "resistance": 0.5, "inductance": "1 mH", "inertia": 1e-3},
    "drive": {"dc_voltage": 310, "max_current": 20, "sample_time": "5 kHz", "current_bandwidth": "400 Hz"},
}


def chain_of_masses(inertias, stiffnesses=(), damping_ratio=0.02, friction=1e-3):
    """Return A and B for a torque on the first mass. The states are the angles, then the speeds."""
    count = len(inertias)
    springs, dampers = np.zeros((2, count, count))
    for n, stiffness in enumerate(stiffnesses):
        link = np.array([[1, -1], [-1, 1]])
        springs[n : n + 2, n : n + 2] += stiffness * link
        swinging = 1 / (1 / inertias[n] + 1 / inertias[n + 1])
        dampers[n : n + 2, n : n + 2] += 2 * damping_ratio * np.sqrt(stiffness * swinging) * link
    dampers[0, 0] += friction
    light = np.diag(1 / np.array(inertias))
    a = np.block([[np.zeros((count, count)), np.eye(count)], [-light @ springs, -light @ dampers]])
    return a, np.concatenate([np.zeros(count), light[:, 0]])


def two_frequencies(inertias, stiffness):
    """Return the antiresonance and the resonance, in Hz."""
    return np.sqrt(stiffness * np.array([1 / inertias[1], 1 / inertias[0] + 1 / inertias[1]])) / (2 * np.pi)


def speed_per_amp(machine, hertz, mass=0):
    a, b = machine
    states = np.linalg.solve(2j * np.pi * np.asarray(hertz)[:, None, None] * np.eye(len(a)) - a, b[:, None])
    return KT * states[:, len(a) // 2 + mass, 0]


def write_response(path, hertz, response, header="frequency (Hz),gain (dB (rad/s)/A),phase (deg)"):
    rows = np.column_stack([hertz, 20 * np.log10(abs(response)), np.angle(response, deg=True)])
    np.savetxt(path, rows, "%.7g", ",", header=header, comments="")
    return path


def driven(machine, excitation, step, *, kp=0.0, speed=100.0, coulomb=0.0, noise=0.0, current_lag=4e-4, seed=0):
    """Return the signals of a run with `excitation` added to a P controller's output. `noise` is on the speed,
    rad/s.
    """
    a, b = machine
    size, rng = len(a), np.random.default_rng(seed)
    whole = np.block([[a, KT * b[:, None]], [np.zeros(size), -1 / current_lag]])
    inputs = np.column_stack([[*np.zeros(size), 1 / current_lag], [*-b, 0]])
    step_a, step_b, *_ = cont2discrete((whole, inputs, np.eye(size + 1), 0 * inputs), step)
    state, rows = np.array([*np.zeros(size // 2), *np.full(size // 2, speed), 0]), []
    for added, error in zip(excitation, noise * rng.standard_normal(len(excitation)), strict=True):
        measured = state[size // 2] + error
        reference = kp * (speed - measured) + added
        rows.append((measured, state[0], state[-1], reference))
        state = step_a @ state + step_b @ (reference, coulomb * np.sign(state[size // 2]))
    speeds, angles, currents, references = np.transpose(rows)
    return {
        "time (s)": step * np.arange(len(rows)),
        "speed (rad/s)": speeds,
        "position (rad)": angles,
        "iq (A)": currents + 0.01 * np.std(excitation) * rng.standard_normal(len(rows)),
        "iq_ref (A)": references,
        "excitation": np.asarray(excitation),
    }


def write_signals(path, signals, *without):
    kept = {name: values for name, values in signals.items() if not name.startswith(without)}
    np.savetxt(path, np.transpose(list(kept.values())), "%.11g", ",", header=",".join(kept), comments="")
    return path
