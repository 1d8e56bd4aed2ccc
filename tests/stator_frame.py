"""A firmware's inner loop around a motor whose voltage is held in the stator frame, as a real inverter holds it.

It is written from the firmwares' laws and the dq equations. It needs no explicit term for the rotor's movement during
the delay.
"""

import cmath

import numpy as np
from scipy.integrate import solve_ivp


def run(job, voltage_law, bus_factor=1.0):
    """Return the columns speed, id and iq. `voltage_law(sample, id + j·iq, speed, angle)` must return vd + j·vq."""
    m, ts, scenario = job.motor.parameters, job.drive.sample_time, job.scenario

    def rates(_, x, stator_voltage, load):
        i_d, i_q, speed, angle = x
        v, electrical = stator_voltage * cmath.exp(-1j * m.pole_pairs * angle), m.pole_pairs * speed
        torque = 1.5 * m.pole_pairs * (m.flux + (m.ld - m.lq) * i_d) * i_q
        return [
            (v.real - m.resistance * i_d + electrical * m.lq * i_q) / m.ld,
            (v.imag - m.resistance * i_q - electrical * (m.ld * i_d + m.flux)) / m.lq,
            (torque - m.friction * speed - load) / m.inertia,
            speed,
        ]

    x, waiting, rows = np.zeros(4), 0j, []
    for k in range(round(scenario.duration / ts)):
        i_d, i_q, speed, angle = x
        rows.append((speed, i_d, i_q))
        voltage = voltage_law(k, complex(i_d, i_q), speed, angle) * cmath.exp(1j * m.pole_pairs * angle)
        applied, waiting = waiting, bus_factor * voltage
        load = scenario.load_torque * (k >= round(scenario.load_time / ts))
        x = solve_ivp(rates, (0, ts), x, args=(applied, load), rtol=1e-7, atol=1e-9, first_step=ts).y[:, -1]
    return np.array(rows).T
