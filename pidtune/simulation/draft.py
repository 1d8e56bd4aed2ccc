"""The draft: a problem with faster runs in longer steps. It may steer a search, but its results are never reported.

It keeps the design's own linear loops, so it judges stability, the sensitivity peaks and the noise exactly.
"""

from dataclasses import dataclass, replace

import numpy as np

from pidtune.controllers.angle_feedback import AngleFeedback
from pidtune.controllers.block import Block, Tuned
from pidtune.controllers.chain import Chain
from pidtune.controllers.current_pi import CurrentPi
from pidtune.controllers.current_reference import CurrentReference
from pidtune.controllers.estimated_current import EstimatedCurrent
from pidtune.controllers.estimator import Estimator
from pidtune.controllers.inverter import Inverter
from pidtune.controllers.position_p import PositionP
from pidtune.controllers.profile import Profile
from pidtune.controllers.sensor import Sensor
from pidtune.controllers.speed_pid import SpeedPid
from pidtune.controllers.torque_filter import TorqueFilter
from pidtune.design import Design
from pidtune.gains import FILTERS, candidates_from
from pidtune.progress import checking_in
from pidtune.simulation.kernel.motor import motor_step
from pidtune.simulation.problem import Problem, problem_of
from pidtune.simulation.runs import coarse_setup, longest_coarse_step
from plant_models.mechanics import Machine

_STEPS_IN_A_LAG = 5
_HIGHEST_FILTER = 0.4  # A fraction of the draft's sample rate.
_MOST_TURN = 0.2  # Electrical radians in a step, where the d axis is simulated.
_FEWEST_SAMPLES = 200
_FEWEST_COUNTS_IN_A_LAG = 20


@dataclass(frozen=True)
class _CoarseEstimator(Estimator):
    """An estimator with the real one's poles, and a lag that compensates for the longer step's effect elsewhere."""

    real: Estimator | None = None
    added_lag: float = 0.0  # s
    added_lead: float = 0.0  # The angle's lead, s. A speed PID sums its set point to the end of the longer step.

    def derive(self, tuned: Tuned) -> Tuned:
        assert self.real
        lag = tuned["speed_filter"]
        fine = self.real.derive({"speed_filter": np.maximum(lag + self.added_lag, 0.75 * lag)})
        runs, product = self.period / self.real.period, fine["estimator_memory"]
        half_sum = (1 + product - fine["estimator_gain"]) / 2
        half_gap = np.sqrt(half_sum**2 - product + 0j)
        first, second = (half_sum + half_gap) ** runs, (half_sum - half_gap) ** runs
        found = self.coefficients(((1 - first) * (1 - second)).real, (first * second).real)
        return {**found, "estimator_lead": found["estimator_lead"] + self.added_lead}


def _compounded(fraction: float, samples: int) -> float:
    """Return the fraction of a gap that closes in `samples` samples, if `fraction` of it closes in each."""
    return 1 - max(1 - fraction, 0.0) ** samples


def _speed_pid(pid: SpeedPid, step: float, stride: int) -> SpeedPid:
    samples = max(pid.samples_per_speed_sample // stride, 1)
    period, real_period = samples * step, pid.speed_sample_time
    return replace(
        pid,
        speed_sample_time=period,
        samples_per_speed_sample=samples,
        derivative_filter=max(pid.derivative_filter - (period - real_period) / 2, 0.0),
        integral_now=0.5 + (pid.integral_now - 0.5) * real_period / period,
        integral_decay=pid.integral_decay ** (period / real_period),
        back_calculation=_compounded(pid.back_calculation, round(period / real_period)),
    )


def _current_pi(pi: CurrentPi, step: float, stride: int, flux: float) -> CurrentPi:
    """Return a current PI with the same zeros, and a time constant of at least one step.

    If that slows the PI, more back-EMF is fed forward, so that the disturbance shrinks by the same factor.
    """
    slowing = max(pi.current_bandwidth * step, 1.0)

    def axis(kp: float, rate: float) -> tuple[float, float]:
        coarse_rate = _compounded(rate / (1 + pi.current_integral_now * rate), stride)
        return kp * rate * stride / slowing / coarse_rate, coarse_rate

    (kp_d, rate_d), (kp_q, rate_q) = axis(pi.kp_d, pi.integral_rate_d), axis(pi.kp_q, pi.integral_rate_q)
    return replace(
        pi,
        current_bandwidth=pi.current_bandwidth / slowing,
        slew_per_sample=pi.slew_per_sample * stride,
        current_smoothing=_compounded(pi.current_smoothing, stride),
        current_integral_now=0.0,
        feedforward_flux=flux - (flux - pi.feedforward_flux) / slowing,
        kp_d=kp_d,
        kp_q=kp_q,
        integral_rate_d=rate_d,
        integral_rate_q=rate_q,
        back_calculation_d=_compounded(pi.back_calculation_d, stride),
        back_calculation_q=_compounded(pi.back_calculation_q, stride),
    )


def _coarse(block: Block, pid: SpeedPid, step: float, stride: int, flux: float) -> Block:
    """Return a block's equivalent at the longer step. `pid` is the speed PID at that step."""
    match block:
        case Sensor() | AngleFeedback() | TorqueFilter():
            return replace(block, sample_time=step)
        case Estimator():
            samples = pid.samples_per_speed_sample if block.samples_per_estimate > 1 else 1
            return _CoarseEstimator(step, samples_per_estimate=samples, takes_mean=block.takes_mean, real=block)
        case Profile():
            return replace(block, sample_time=step, speed_sample_time=pid.speed_sample_time)
        case PositionP() if block.host_period:  # The delay compensates for the change in its hold.
            period = max(round(block.host_period / stride), 1)
            delay = round((block.host_delay + (block.host_period - period * stride) / 2) / stride)
            return replace(block, host_period=period, host_delay=max(delay, 0))
        case SpeedPid():
            return pid
        case CurrentPi():
            return _current_pi(block, step, stride, flux)
        case CurrentReference():
            return replace(block, weakening_rate=_compounded(block.weakening_rate, stride))
        case EstimatedCurrent():
            return replace(block, reference_smoothing=_compounded(block.reference_smoothing, stride))
        case Inverter():
            return replace(block, sample_time=step, delay=max(round((block.delay + 0.5) / stride - 0.5), 0))
    return block


def _filter_lag(fraction: float, step: float) -> float:
    return step * (1 / fraction - 1)


def _sensor_lag(chain: Chain, speed: float) -> float:
    return chain[Sensor].for_small_signals(speed).sensor_delay * chain.sample_time


def _sampling_lag(chain: Chain, machine: Machine, speed: float) -> float:
    """Return the part of the mean delay from speed to torque that depends on the sample time, in seconds."""
    step, estimator = chain.sample_time, chain[Estimator]
    lag = _sensor_lag(chain, speed) + (chain[SpeedPid].speed_sample_time - step) / 2
    lag += estimator.lag(speed, {"speed_filter": chain.tuned(candidates_from(chain.fixed))["estimator_lead"][0]})
    # In a fast winding, most of a step's change of current comes early in that step.
    winding = motor_step(machine, step, 1, holds_id=True)
    lag -= step * (winding.phi2_q / winding.phi1_q - 0.5)
    if CurrentPi in chain:
        pi = chain[CurrentPi]
        unfed = 1 - pi.feedforward_resistance / machine.resistance
        return lag + unfed / pi.current_bandwidth - _filter_lag(pi.current_smoothing, step)
    if EstimatedCurrent in chain:
        lag += _filter_lag(chain[EstimatedCurrent].reference_smoothing, step)
    return lag + step * chain[Inverter].delay + 1 / (winding.phi1_q * machine.resistance) * step


def _coarse_chain(chain: Chain, stride: int, machine: Machine, speed: float) -> Chain:
    """Return the chain with one sample for every `stride`, which must divide or exceed the speed PID's period.

    Under a current loop, the d axis is left out unless id has a reference. The lag is matched at `speed`, in rad/s.
    """
    if CurrentPi in chain:
        chain = replace(chain, holds_id=not chain.reference).with_block(replace(chain[Inverter], angle_lag=0.0))
    if stride == 1:
        return chain
    step = stride * chain.sample_time
    pid = _speed_pid(chain[SpeedPid], step, stride)
    blocks = tuple(_coarse(each, pid, step, stride, machine.flux) for each in chain.blocks)
    coarse = replace(chain, blocks=blocks, sample_time=step)
    missing = _sampling_lag(chain, machine, speed) - _sampling_lag(coarse, machine, speed)
    lead = 0.0 if chain.controls_position else _sensor_lag(coarse, speed) - _sensor_lag(chain, speed)
    return coarse.with_block(replace(coarse[_CoarseEstimator], added_lag=missing, added_lead=lead))


def _longest_step(design: Design, problem: Problem) -> float:
    chain = problem.chain
    steps = [
        min(
            case.stimulus.duration / _FEWEST_SAMPLES, case.scales.lag / _STEPS_IN_A_LAG, longest_coarse_step(case.setup)
        )
        for case in problem.cases
    ]
    if design.search.varies("kd"):  # A derivative can cancel the estimator's lag, and leave only the others.
        lags = chain.lags(max(case.stimulus.usual_speed for case in problem.cases))
        steps.append(sum(lags.values()) - lags["estimator"])
    if PositionP in chain and chain[PositionP].host_period:
        steps.append(chain[PositionP].host_period * chain.sample_time)
    if chain.reference:
        steps.append(_MOST_TURN / (design.machine.pole_pairs * max(design.usual_speeds)))
    frequencies = [chain.fixed[frequency] for frequency, *_ in FILTERS.values()]
    frequencies.append(design.search.highest_filter)
    if any(frequencies):
        steps.append(max(_HIGHEST_FILTER / max(frequencies), chain[SpeedPid].speed_sample_time))
    return min(steps)


def _stride(design: Design, problem: Problem) -> int:
    """Return the number of drive samples per draft sample: a divisor or a multiple of the speed PID's period."""
    longest = max(int(_longest_step(design, problem) / problem.chain.sample_time + 1e-6), 1)
    samples = problem.chain[SpeedPid].samples_per_speed_sample
    if longest >= samples:
        return longest - longest % samples
    return max(stride for stride in range(1, longest + 1) if samples % stride == 0)


def is_only_rough(design: Design) -> bool:
    """Return whether the draft may be several percent off, however well it agrees round its own best point.

    When sensor counts are infrequent, each one kicks the rotor against its dry friction, and longer steps miss that.
    """
    machine, count = design.machine, design.chain[Sensor].resolution
    if not (count and (machine.coulomb_friction or machine.breakaway_excess)):
        return False
    turned = min(case.stimulus.final_speed * case.scales.lag for case in problem_of(design).cases)
    return turned <= _FEWEST_COUNTS_IN_A_LAG * count


def draft_of(design: Design) -> Problem:
    """Return the design's draft, which has the same cases in the same order."""
    problem, machine = problem_of(design), design.machine
    stride, cases = _stride(design, problem), []
    speed = min(design.usual_speeds)  # The cases share their candidates' coefficients.
    for case in checking_in(problem.cases):
        chain = _coarse_chain(case.setup.chain, stride, machine, speed)
        setup = coarse_setup(case.setup, chain)
        whole = (
            coarse_setup(case.whole, _coarse_chain(case.whole.chain, stride, machine, speed))
            if case.has_ripple
            else setup
        )
        cases.append(replace(case, setup=setup, whole=whole))
    return replace(problem, cases=tuple(cases))
