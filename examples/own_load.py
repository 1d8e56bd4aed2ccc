"""Join a load model of your own to the drive: here a fan, whose torque grows with the square of the speed."""

import control
import numpy as np

import pidtune

FAN = 1.5e-4  # N·m per (rad/s)²

job = pidtune.example_job("reference")
drive = pidtune.drive_system(job, pidtune.tune(job).entry().gains)
fan = control.nlsys(
    None,
    lambda time, state, speed, parameters: FAN * speed * abs(speed),
    inputs="speed",
    outputs="load_torque",
    dt=drive.dt,
    name="fan",
)
machine = control.interconnect([drive, fan], inputs="setpoint", outputs=["speed", "current_q"], check_unused=False)

response = control.input_output_response(machine, np.arange(600) * drive.dt, 100)
speed, current = response.outputs
print(f"With the fan, the speed peaks at {speed.max():.1f} rad/s, and {speed[-1]:.1f} rad/s takes {current[-1]:.2f} A")
