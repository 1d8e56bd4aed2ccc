"""Jobs: their keys, units, defaults and files."""

from pidtune.job.files import load_job, save_job
from pidtune.job.job import Job

__all__ = ["Job", "load_job", "save_job"]
