"""Jobs, with their keys, notation, defaults and files, and `resolve`, which turns a job into a design."""

from pidtune.job.files import load_job, save_job
from pidtune.job.job import Job, resolve

__all__ = ["Job", "load_job", "resolve", "save_job"]
