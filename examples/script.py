"""Tune the reference job, then see what three times the inertia does to those gains."""

from pathlib import Path

import pidtune

job = pidtune.load_job(Path(__file__).with_name("reference.toml"))
best = pidtune.tune(job).entry()
print(best.label, best.gains, f"cost {best.cost:.3f}")

heavier = job.with_values({"motor.load_inertia": "6.6 kg cm^2"})
print(pidtune.simulate(heavier, best.gains).entry().metrics)
