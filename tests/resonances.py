"""A drive of high order with lightly damped poles, and its loop worked out in state space by python-control."""

from dataclasses import dataclass, replace

import control
import numpy as np

from pidtune.analysis.loop import LinearLoop
from pidtune.controllers.block import Block, symbols
from pidtune.job import resolve
from tests import oracles


@dataclass(frozen=True)
class Resonance(Block):
    """A pair of zeros and a pair of poles on the command, as a flexible shaft gives, with a gain of 1 at rest."""

    name = "resonance"
    inputs = outputs = ("command",)

    model: control.StateSpace

    def linear(self, point, tuned):
        *states, command = symbols(3)
        a, b, c, d = control.ssdata(self.model)
        return self._linear(a @ states + b * command, c @ states + d * command)


def resonance(hertz, damping, sample_time):
    pole, zero = 2 * np.pi * hertz, 2 * np.pi * hertz * 0.85
    a, b = pole * np.array([[0, 1], [-1, -2 * damping]]), [[0], [pole]]
    ratio = (pole / zero) ** 2
    c = [[1 - ratio, 2 * damping * (pole / zero - ratio)]]
    return control.ss(a, b, c, ratio).sample(sample_time, "tustin")


def resonant_loop(job, models):
    chain = resolve(job).chain
    blocks = (*chain.blocks[:3], *map(Resonance, models), *chain.blocks[3:])
    return LinearLoop(replace(chain, blocks=blocks), job.motor.parameters, job.scenario.speed)


def exact(job, gains, models):
    """Return whether the loop is stable, its sensitivity peak, and its order."""
    loop = control.series(*models, oracles.open_loop(job, gains))
    poles = np.log(control.feedback(loop).poles().astype(complex) + 1e-300) / loop.dt
    near = [abs(pole.imag) + abs(pole.real) * np.linspace(-4, 4, 161) for pole in poles if pole.imag > 0]
    omega = np.abs(np.concatenate([oracles.frequencies(loop, 1500), *near]))
    return bool(poles.real.max() < 0), (1 / np.abs(1 + loop(np.exp(1j * omega * loop.dt)))).max(), loop.nstates
