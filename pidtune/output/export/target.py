"""Export targets, and the gains and the job that are passed to them."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pidtune.controllers.command_filter import LOWPASS_DAMPING, filters_in, notch_dampings
from pidtune.controllers.current_pi import CurrentPi
from pidtune.controllers.profile import Profile
from pidtune.design import Design
from pidtune.errors import InputError
from pidtune.firmware.described import on_the_evidence
from pidtune.firmware.description import Firmware, Writer
from pidtune.firmware.settings import Configuration, Settings
from pidtune.firmware.values import Biquad, Motion, Triple, Tuning
from pidtune.gains import BIQUAD_COEFFICIENTS, FILTERS, Gains, values_of
from pidtune.job import Job, resolve
from pidtune.job.drive import job_hardware
from pidtune.loops import ParallelPid
from pidtune.quantities.units import BANDWIDTH, show
from pidtune.simulation.problem import problem_of
from pidtune.simulation.trace import trace_case


@dataclass(frozen=True)
class Deployment:
    """Gains, and the job of the drive that will run them. The job's filters and set-point weight are fixed numbers."""

    job: Job
    gains: Gains
    in_full: Job | None = None  # For a trial, the job at its full current.
    old: Mapping[str, str] = field(default_factory=dict)  # A described drive's existing settings, by name.
    is_unfinished: bool = False  # Whether the gains come from a search that was stopped.

    @property
    def design(self) -> Design:
        return resolve(self.job)

    @property
    def coefficients(self) -> dict[str, float]:
        """The tuned parameters, and the coefficients that the controller blocks derive from them."""
        tuned = self.design.chain.tuned(self.design.candidate(self.gains))
        return {name: float(values[0]) for name, values in tuned.items()}

    @property
    def is_parallel(self) -> bool:
        return isinstance(self.design.loop, ParallelPid)

    @property
    def pid_gains(self) -> Triple:
        """Kp, Ki and Kd of the PID that produces the command: the speed PID, or a parallel position PID."""
        return self.design.loop.pid_gains(self.coefficients)

    @cached_property
    def motion(self) -> Motion | None:
        """The move and the position loop's values, or None for a speed job."""
        job, design = self.job, self.design
        if not (move := design.move):
            return None
        profile, candidate = design.chain[Profile], design.candidate(self.gains)
        runs = [trace_case(case, candidate) for case in problem_of(design).cases[:: len(design.corners)]]
        angles = np.hstack([np.array([run.position_setpoint, run.position]) for run in runs])
        return Motion(
            host=(job.position.sample_time, job.position.delay or 0.0) if job.position.sample_time else None,
            is_parallel=self.is_parallel,
            position_kp=self.coefficients["position_kp"],
            gear_ratio=move.ratio,
            distance=move.distance,
            duration=profile.duration(move.distance),
            speed=profile.profile_speed,
            acceleration=profile.profile_acceleration,
            jerk_time=profile.jerk_time,
            speed_limit=(job.position.speed_limit or math.inf) * move.ratio,
            speed_feedforward=job.position.speed_feedforward or 0.0,
            command_per_acceleration=profile.command_per_acceleration,
            largest_error=float(np.abs(angles[0] - angles[1]).max()),
        )

    @property
    def motion_values(self) -> dict[str, float]:
        """The position loop's limits, feed-forward and profile by name, referred to the motor."""
        if not (motion := self.motion):
            return {}
        values = {} if motion.is_parallel else {"position_kp": motion.position_kp, "speed_limit": motion.speed_limit}
        if not self.design.chain.ignores_estimate:
            values["speed_feedforward"] = motion.speed_feedforward
        if not motion.is_step:
            values |= {"acceleration_feedforward": motion.command_per_acceleration, "profile_speed": motion.speed}
            values |= {"profile_acceleration": motion.acceleration, "jerk_time": motion.jerk_time}
        return values

    @property
    def later_values(self) -> dict[str, float]:
        """The torque filter and the host's timing by name, if the job has them. Exports list these last."""
        values = {"torque_filter": self.torque_filter} if self.torque_filter else {}
        host = self.motion.host if self.motion else None
        return values | dict(zip(("position_sample_time", "position_delay"), host or (), strict=False))

    @property
    def torque_filter(self) -> float:
        """The torque filter's time constant, s."""
        return self.job.controller.fixed_torque_filter

    @property
    def current_gains(self) -> dict[str, tuple[float, float]]:
        """The current loop's parallel Kp and Ki for each axis. It is empty if the winding is unknown."""
        chain = self.design.chain
        is_known = CurrentPi in chain and self.job.motor.has_winding
        return chain[CurrentPi].parallel_gains(chain.sample_time) if is_known else {}

    @property
    def current_values(self) -> dict[str, float]:
        """The current loop's gains by name, such as `current_kp_q`."""
        return {
            f"current_{name}_{axis}": gain
            for axis, gains in self.current_gains.items()
            for name, gain in zip(("kp", "ki"), gains, strict=True)
        }

    @property
    def setpoint_weight(self) -> float:
        return self.coefficients["setpoint_weight"]

    @property
    def speed_filter(self) -> float:
        """The speed estimate's lag, s."""
        return self.job.drive.fixed_speed_filter

    @property
    def filters(self) -> tuple[Biquad, ...]:
        """The notch and low-pass filters on the command."""
        values, found = self.coefficients, []
        for name in filters_in(values_of(self.design.candidate(self.gains))):
            frequency, *shape = (values[parameter] for parameter in FILTERS[name])
            terms = {"frequency": frequency, "denominator_q": 1 / (2 * LOWPASS_DAMPING)}
            if shape:
                above, below = (1 / (2 * damping) for damping in notch_dampings(frequency, *shape))
                terms |= {"width": shape[0], "depth": shape[1], "numerator_q": above, "denominator_q": below}
            found.append(Biquad(name, tuple(values[f"{name}_{each}"] for each in BIQUAD_COEFFICIENTS), terms))
        return tuple(found)

    @property
    def assumes(self) -> str:
        """A sentence on the torque constant and the current loop that the gains assume."""
        drive, motor = self.job.drive, self.job.motor.parameters
        parts = [f"a torque constant of {motor.torque_constant:.6g} Nm/A"]
        if drive.current_kp:
            parts.append(f"a current loop with Kp = {drive.current_kp:g} V/A and Ki = {drive.current_ki:g} V/(A s)")
        elif drive.loop == "foc":
            parts.append(f"a current loop of {show(drive.current_bandwidth, BANDWIDTH)}")
        return f"The gains assume {' and '.join(parts)}."

    @property
    def evidence(self) -> str:
        """The sources for the job's described drive, or an empty string. Any export may show that drive's settings."""
        firmware = self.design.drive.firmware
        return on_the_evidence(firmware.file) if firmware and firmware.file else ""

    @property
    def linear_gains(self) -> Gains:
        """The gains of a plain two-degree-of-freedom PID that acts as this one does while it is not saturated."""
        if self.is_parallel:
            return Gains(*self.pid_gains, 1.0)
        gains = self.gains
        kp = gains.kp + self.coefficients["angle_gain"]
        return Gains(kp, gains.ki, gains.kd, self.setpoint_weight * (gains.kp / kp if kp else 1))

    @property
    def derivative_on_setpoint(self) -> bool:
        """Whether the derivative acts on the set point as well as the measurement."""
        return (self.job.position.derivative or self.job.controller.derivative_on) == "error"

    @cached_property
    def tuning(self) -> Tuning:
        """The gains and the job as the plain values that a firmware's module takes."""
        job, drive, hardware = self.job, self.job.drive, job_hardware(self.job)
        return Tuning(
            **vars(replace(hardware, saved={**hardware.saved, **self.old})),
            torque_filter=self.torque_filter,
            gains=self.pid_gains,
            motion=self.motion,
            filters=self.filters,
            speed_filter=self.speed_filter,
            edge_average=job.sensor.edge_average or 1,
            max_power=drive.max_power,
            derivative_filter=job.controller.derivative_filter,
            max_voltage=drive.max_voltage,
            max_command=self.design.drive.max_command,
            command_unit=drive.command_unit,
            modulation=drive.modulation,
            current_bandwidth=drive.current_bandwidth,
            current_filter=drive.current_filter,
            current_kp=drive.current_kp,
            current_gains=self.current_gains,
            speeds=tuple(scenario.scale for scenario in (self.in_full or job).scenarios),
            gentlest_ramp=min(scenario.ramp or 0.0 for scenario in job.scenarios) or None,
            assumes=self.assumes,
        )


@dataclass(frozen=True)
class Target:
    """One kind of export."""

    title: str  # The target's name in a sentence.
    file_name: str  # A suggested name for the file.
    configure: Callable[[Deployment], Configuration]  # Returns the settings, with their notes and cautions.
    text: Callable[[Deployment, Settings], str]  # Returns the file's text without the comments.
    comment: Callable[[str], str] | None = None  # Turns one line of text into a comment; None if the format has none.
    preamble: str = ""  # What must stand before the first comment.
    firmware: Firmware | None = None  # The firmware that will run the gains; None if they keep the job's own law.
    sets_current_limit: bool = True


def firmware_target(firmware: Firmware, writer: Writer) -> Target:
    return Target(
        title=firmware.title,
        file_name=writer.file_name,
        configure=lambda deployment: writer.configure(deployment.tuning),
        text=lambda deployment, settings: writer.text(deployment.tuning, settings),
        comment=writer.comment,
        preamble=writer.preamble,
        firmware=firmware,
        sets_current_limit=writer.sets_current_limit,
    )


def code_target(
    title: str,
    file_name: str,
    about: Callable[[Deployment], str],
    text: Callable[[Deployment], str],
    comment: Callable[[str], str] | None = None,
) -> Target:
    """Return a target that writes code or data for the job's own control law, and so has no drive settings."""
    return Target(
        title,
        file_name,
        lambda deployment: Configuration(
            f"{about(deployment)} {deployment.evidence}" if deployment.evidence else about(deployment)
        ),
        lambda deployment, _: text(deployment),
        comment,
    )


def standard_form(gains: Gains) -> tuple[float, float]:
    """Return Ti and Td in seconds, for gains with a non-zero Kp. Ti is infinite if Ki is zero."""
    return gains.kp / gains.ki if gains.ki else math.inf, gains.kd / gains.kp


def check_one_rate(deployment: Deployment, what: str) -> None:
    """Refuse a job whose position loop runs in a host, at a different rate from the speed loop."""
    if deployment.job.position.is_in_a_host:
        raise InputError(
            f"{what} runs both loops at one rate, and this job has its position loop in a host. Export to the drive, "
            "to linuxcnc, or to json"
        )
