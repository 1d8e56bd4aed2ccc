"""Tune the reference job, then see what three times the inertia does to those gains."""

import pidtune

job = pidtune.example_job("reference")
best = pidtune.tune(job).entry()
print(best.label, best.gains, f"cost {best.cost:.3f}")

heavier = job.with_values({"motor.load_inertia": "6.6 kg cm^2"})
print(pidtune.simulate(heavier, best.gains).entry().metrics)
