"""How late the drive acts on a change of speed. It bounds how fast the loop can be."""

from pidtune.job.sections import Drive, Sensor


def sensor_delay(sensor: Sensor, drive: Drive, speed: float) -> float:
    """Seconds: the time between counts at this speed, and at least the half sample that differencing costs."""
    if not sensor.counts_per_rev:
        return 0.0
    return max(sensor.resolution / abs(speed), drive.sample_time / 2)


def drive_lag(drive: Drive, sensor: Sensor, speed: float, speed_filter: float | None = None) -> float:
    """τ in seconds, at a set speed; with the job's own speed filter unless another is given."""
    estimate = drive.fixed_speed_filter if speed_filter is None else speed_filter
    sampling = (drive.delay + 0.5) * drive.sample_time + drive.speed_sample_time / 2
    current_loop = 1 / drive.current_bandwidth if drive.loop == "foc" else 0.0
    return estimate + sampling + current_loop + sensor_delay(sensor, drive, speed)
