"""Reading a job file, and wording what is wrong with it."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

from pydantic import ValidationError

from pdgrid.errors import InputError, suggest, within
from pdgrid.job.capital import CapitalTable
from pdgrid.job.files import with_contents
from pdgrid.job.schema import Job
from pdgrid.job.side_files import SideFiles, read_toml
from pdgrid.models.keys import Table
from pdgrid.models.lifetime.keys import Lifetime
from pdgrid.models.margins import Categories
from pdgrid.models.smooth import LEARNED_KEYS
from pdgrid.models.table import METHODS
from pdgrid.tables.options import DataFile

Recall: TypeAlias = Callable[[Any, str, Path], dict[str, Any] | None]
"""From a job's `store`, a calibration's name and a reference file that is gone, to its contents."""


def load_job(path: str | Path, recall: Recall | None = None) -> Job:
    """Read a TOML job. Its `data` and `store` are taken relative to the file."""
    path = Path(path)
    keys = read_toml(path, "job")
    if "data" not in keys:
        raise InputError(f'{path}: data: missing; name the counts, as in data = "defaults.csv"')

    def located(value: Any, key: str) -> Any:
        if key == "data" and isinstance(value, list):
            return [located(file, key) for file in value]
        if key == "data" and isinstance(value, dict) and "path" in value:
            return value | {"path": located(value["path"], key)}
        if not isinstance(value, str) or "://" in value:
            return value
        if not value.strip():
            raise InputError(f"{path}: {key}: expected a path, found an empty text")
        return str(path.parent / Path(value).expanduser())

    keys |= {key: located(keys[key], key) for key in ("data", "store") if key in keys}
    return job_from_dict(keys, str(path), path.parent, recall)


def job_from_dict(
    keys: Mapping[str, Any], source: str, folder: Path = Path(), recall: Recall | None = None
) -> Job:
    """Check a job's keys; an error lists every problem under the name `source`.

    Further files are read here, from `folder`, so that the job holds their contents.
    """
    files = SideFiles(folder, partial(recall or (lambda *_: None), keys.get("store")), {})
    with within(source):
        keys, awaiting_data = with_contents(keys, files)
    try:
        job = Job.model_validate(keys)
    except ValidationError as error:
        problems = (f"{source}: {describe(problem, keys)}" for problem in error.errors())
        raise InputError("\n".join(dict.fromkeys(problems))) from None
    job.reference_files.update(files.kept)
    job.awaiting_data.update(awaiting_data)
    return job


def describe(problem: Mapping[str, Any], keys: Mapping[str, Any]) -> str:
    """One of pydantic's errors as `key: what is wrong`."""
    where = [str(part) for part in problem["loc"] if "[" not in str(part)]
    if problem["type"] == "extra_forbidden":
        what = _unknown_key(where, keys)
    elif where == ["calibration"] and problem["type"] == "missing":
        what = 'missing; add a table such as [calibration.curve] with method = "ordered"'
    elif problem["type"] == "missing":
        what = "missing"
    elif problem["type"] == "value_error":
        what = str(problem["ctx"]["error"])
    else:
        what = (
            f"{problem['msg'].replace('Input should be', 'expected')}, found {problem['input']!r}"
        )
    return f"{'.'.join(where)}: {what}" if where else what


def _unknown_key(where: list[str], keys: Mapping[str, Any]) -> str:
    key = where[-1]
    if where[0] == "calibration" and where[2:3] == ["portfolio"]:
        where = where[:2] + where[4:]
    users = [name for name, method in METHODS.items() if key in method.model_fields]
    if len(where) == 1:
        if users:
            return "this key belongs in a [calibration.NAME] table"
        if key in CapitalTable.model_fields:
            return "this key belongs in the [capital] table"
        return f"unknown key; {suggest(key, Job.model_fields)}"
    if where[0] == "data":
        return f"unknown key; {suggest(key, DataFile.model_fields)}"
    if where[0] != "calibration":
        return "unknown key"
    if where[2:3] == ["margin"]:
        return f"unknown key; {suggest(key, Categories.model_fields)}"
    if len(where) > 3 and where[2] in ("lifetime", "macro_scenarios"):
        return f"unknown key; {suggest(key, Lifetime.model_fields)}"
    if len(where) > 3 and where[2] == "cycle":
        return "not a key of a cycle; make the file with `pdgrid cycle`"
    if len(where) > 3 and where[2] == "reference":
        return f"not a key of a reference; {suggest(key, ('pds', 'source', *LEARNED_KEYS))}"
    if len(where) > 3:
        return (
            f"not a key of this kind of prior; {suggest(key, sorted(set(_prior_keys()) - {key}))}"
        )
    method = keys["calibration"][where[1]].get("method", "ordered")
    if key in Job.model_fields:
        return "this key belongs at the top of the job, above the first table"
    if users:
        return f"not a key of method {method!r}, only of {', '.join(users)}"
    return f"unknown key; {suggest(key, METHODS[method].model_fields)}"


def _prior_keys(table: type[Table] = Table) -> Iterator[str]:
    for child in table.__subclasses__():
        if "method" not in child.model_fields:
            yield from child.model_fields
            yield from _prior_keys(child)
