"""Advice on resonance: how low a one the gains can stand, and what a notch would buy."""

from collections.abc import Iterator

from pidtune.analysis.resonance import lowest_resonance
from pidtune.constants import HERTZ
from pidtune.firmware import FIRMWARES
from pidtune.gains import Gains
from pidtune.job import Job, resolve
from pidtune.search.entries import Entry
from pidtune.tuning.result import Advice
from pidtune.tuning.trials import is_worth_a_trial, what_it_buys

_HEAVY_FROM = 2.0  # Times the rotor's inertia.
_NOTCH_TRIAL_EVALUATIONS = 1280


def unmodelled_resonance(job: Job, gains: Gains) -> Iterator[str]:
    """For a heavy load that the job takes as rigid."""
    machine = resolve(job).machine
    beyond = machine.inertia - job.motor.inertia
    if job.load.stiffness or job.measured.points or beyond < _HEAVY_FROM * job.motor.inertia:
        return
    speed = max(scenario.scale for scenario in job.scenarios)
    if lowest := lowest_resonance(resolve(job).chain, machine, beyond, speed, resolve(job).candidate(gains)):
        yield (
            f"The load, of {beyond / job.motor.inertia:.3g} times the rotor's inertia, was taken as rigid. If it "
            f"resonates below about {lowest / HERTZ:.0f} Hz, these gains may be unstable. To measure that, switch the "
            "drive off, tap the load, and read the ringing from the encoder or a microphone. Give it as "
            "load.resonance. Or record a run of `pidtune excite`, for `pidtune identify`."
        )


def what_a_notch_buys(job: Job, entry: Entry) -> Iterator[Advice]:
    """For an elastic load that was tuned without one."""
    if (
        not resolve(job).machine.is_elastic
        or job.controller.notch
        or job.controller.notch2
        or not is_worth_a_trial(job, entry)
    ):
        return
    firmware = FIRMWARES.get(job.drive.firmware or "")
    # The job's keys keep the firmware's law, once its name is taken out.
    values = {"controller.notch": "tune", "drive.firmware": None, "drive.firmware_version": None, "saved": None}
    gain = what_it_buys(job, entry, values | {"search.evaluations": _NOTCH_TRIAL_EVALUATIONS})
    if firmware and not firmware.law.has_command_filters:
        opening = f"{firmware.name} has no notch, so the gains were tuned without one. If it had one"
    else:
        opening = 'With controller.notch = "tune"' if gain else "With a notch"
    yield Advice("note", f"{opening}, a quick trial {gain or 'gained little'}.", "bottleneck" if gain else "")
