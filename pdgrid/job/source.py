"""A job as it is given: a job file, a dict with the same keys, or a data file alone."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import pandas as pd

from pdgrid.errors import InputError
from pdgrid.job.loading import Recall, job_from_dict, load_job
from pdgrid.job.schema import Job
from pdgrid.tables.options import DataFile

JobSource: TypeAlias = str | Path | Mapping[str, Any]


class Given(NamedTuple):
    job: Job
    data: str | pd.DataFrame | list[DataFile]
    name: str
    """What messages call the job."""


def given_job(source: JobSource, recall: Recall | None = None) -> Given:
    """A dict's paths are taken from the working folder, and its `data` may be a DataFrame."""
    if isinstance(source, Mapping):
        keys = {k: str(v) if isinstance(v, Path) else v for k, v in source.items()}
        if (data := keys.get("data")) is None:
            raise InputError("the job: data: missing; give a path or a DataFrame")
        keys["data"] = None if isinstance(data, pd.DataFrame) else data
        job = job_from_dict(keys, "the job", recall=recall)
        return Given(job, job.data or data, "the job")
    if not isinstance(source, str | Path):
        raise InputError(f"a job is a path or a dict, not {type(source).__name__}")
    if Path(source).suffix.lower() == ".toml":
        job = load_job(source, recall)
    else:
        job = job_from_dict({"data": str(source), "calibration": {"ordered": {}}}, str(source))
    assert job.data is not None
    return Given(job, job.data, str(source))
