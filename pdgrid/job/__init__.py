"""Jobs: what to read, what to calibrate and where to store it."""

from pdgrid.job.loading import job_from_dict, load_job
from pdgrid.job.schema import Job

__all__ = ["Job", "job_from_dict", "load_job"]
