"""The changes to a job's keys that make it match a log."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

from pidtune.design import Design
from pidtune.job import Job
from pidtune.job.paths import written_scenarios
from pidtune.logs.identification.job_values import inertia_values, split_inertia_values
from pidtune.logs.overlay.courses import Guess
from pidtune.logs.overlay.fitting import Fit
from pidtune.logs.overlay.suspects import with_load_as_friction
from pidtune.quantities.numbers import rounded


def _inertia(job: Job, design: Design, guess: Guess, fitted: Collection[str]) -> dict[str, Any]:
    """Return the keys for the fitted inertia. A shaft keeps its stiffness, as it did in the fit."""
    tables = job.to_dict(defaults=False)
    machine = (guess if "inertia" in fitted else replace(guess, inertia=1.0)).machine(design)
    if design.machine.is_elastic:
        shaft = {"load.stiffness": job.load.stiffness, "load.damping": job.load.damping}
        beyond = {"load.inertia": rounded(machine.elastic_inertia * job.load.ratio**2, 4), "load.mass": None}
        return beyond | (shaft if job.load.stiffness else {}) if "inertia" in fitted else {}
    if "backlash" in fitted:
        return split_inertia_values(machine.motor_inertia, machine.elastic_inertia, tables)
    return inertia_values(machine.inertia, tables) if "inertia" in fitted else {}


def _stiction(design: Design, fit: Fit) -> dict[str, Any]:
    machine = with_load_as_friction(fit).machine(design)
    coulomb = rounded(machine.coulomb_friction, 3)
    return {
        "motor.coulomb_friction": coulomb,
        "motor.breakaway_friction": max(rounded(coulomb + machine.breakaway_excess, 3), coulomb),
        "motor.breakaway_speed": f"{machine.breakaway_speed:.2g} rad/s",
    }


def corrections(job: Job, design: Design, fit: Fit, fitted: Collection[str], limit: float | None) -> dict[str, Any]:
    """Return the job's keys and new values for the `fitted` fields of the fit's guess.

    A value of None removes its key. `limit` is the current limit that the log shows, A.
    """
    guess, values = fit.guess, _inertia(job, design, fit.guess, fitted)
    if "backlash" in fitted:
        values["load.backlash"] = f"{guess.backlash / job.load.ratio:.2g} rad"
    if "breakaway_excess" in fitted:
        values |= _stiction(design, fit)
    if "limit" in fitted and limit:
        values["drive.max_current"] = rounded(limit, 2)
    if "speed_limit" in fitted and job.position.speed_limit:
        values["position.speed_limit"] = f"{guess.speed_limit * job.position.speed_limit:.3g} rad/s"
    if "ramp" in fitted:
        several = len(written_scenarios(job.to_dict(defaults=False))) > 1
        paths = (
            [f"scenario.{number + 1}.ramp" for number in range(len(job.scenarios))] if several else ["scenario.ramp"]
        )
        values |= dict.fromkeys(paths, f"{guess.ramp:.3g} rad/s^2")
    # The margins do not depend on where in the loop a lag lies.
    if "lag" in fitted and design.chain.ignores_estimate:
        values["controller.derivative_filter"] = rounded(
            job.controller.derivative_filter + guess.lag + guess.torque_lag, 2
        )
    elif "lag" in fitted and job.drive.speed_filter != "tune":
        values["drive.speed_filter"] = rounded((guess.loaded_gains(design).speed_filter or 0.0) + guess.torque_lag, 3)
    return values
