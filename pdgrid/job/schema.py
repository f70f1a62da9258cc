"""The keys of a job."""

import re
import sys
from pathlib import PurePath
from typing import Annotated, Any

from pydantic import (
    BeforeValidator,
    PlainValidator,
    PrivateAttr,
    SerializeAsAny,
    TypeAdapter,
    field_validator,
)

from pdgrid.errors import suggest
from pdgrid.job.capital import CapitalTable
from pdgrid.models.method import Method
from pdgrid.models.table import METHODS
from pdgrid.store.record import uses_moves
from pdgrid.tables.options import DECLARING, DataFile, ReadOptions

_NAME = re.compile(r"[^\W_][\w.+ %-]{0,99}(?<![. ])")
_DEVICE = re.compile(r"(con|prn|aux|nul|com[1-9]|lpt[1-9]) *(\..*)?", re.IGNORECASE)


def _method(value: Any) -> Method:
    if isinstance(value, Method):
        return value
    if not isinstance(value, dict):
        raise ValueError(
            f"expected a table such as [calibration.NAME] with a method in it, found {value!r}"
        )
    name = value.get("method", "ordered")
    if not isinstance(name, str) or name not in METHODS:
        raise ValueError(f"unknown method {name!r}; {suggest(str(name), METHODS)}")
    return METHODS[name].model_validate(value | {"method": name})


def _seed(value: Any) -> int:
    if isinstance(value, bool) or not hasattr(value, "__index__") or not 0 <= value < 2**64:
        raise ValueError(f"expected a whole number from 0 to 2^64 - 1, found {value!r}")
    return int(value)


def _data(value: Any) -> str | list[DataFile] | None:
    if value is None or isinstance(value, str):
        return value
    if not isinstance(value, list | tuple) or not value:
        raise ValueError(f"expected a path or a list of files, found {value!r}")
    files = [{"path": file} if isinstance(file, str | PurePath) else file for file in value]
    for index, file in enumerate(files):
        if isinstance(file, dict) and isinstance(file.get("path"), PurePath):
            files[index] = file | {"path": str(file["path"])}
    return TypeAdapter(list[DataFile]).validate_python(files)


class Job(ReadOptions):
    data: Annotated[str | list[DataFile] | None, PlainValidator(_data)] = None
    store: str | None = None
    seed: Annotated[int, BeforeValidator(_seed)] = 1
    calibration: dict[str, Annotated[SerializeAsAny[Method], BeforeValidator(_method)]]
    capital: CapitalTable | None = None
    _reference_files: dict[str, Any] = PrivateAttr(default_factory=dict)
    _awaiting_data: dict[str, Any] = PrivateAttr(default_factory=dict)

    @property
    def awaiting_data(self) -> dict[str, Any]:
        """The keys of the calibrations whose reference is a stand-in until `fitted_to` a book."""
        return self._awaiting_data

    @property
    def reference_files(self) -> dict[str, Any]:
        """The `file` name and `contents` of each calibration's reference, if it was a file."""
        return self._reference_files

    @field_validator("calibration")
    @classmethod
    def _check_names(cls, calibrations: dict[str, Method]) -> dict[str, Method]:
        """A name becomes a folder in the store, on any file system."""
        if not calibrations:
            raise ValueError("add at least one table such as [calibration.curve]")
        for name in calibrations:
            if not _NAME.fullmatch(name) or name.lower().startswith(("input_", "zarr.json")):
                raise ValueError(
                    f"{name!r} cannot name a calibration: start with a letter or digit (but not "
                    "with input_), and go on with letters, digits, spaces and _ . + - %"
                )
            if sys.platform == "win32" and _DEVICE.fullmatch(name):
                raise ValueError(f"{name!r} is a device on Windows; choose another name")
        if len({name.casefold() for name in calibrations}) < len(calibrations):
            raise ValueError("two names differ only in letter case")
        return calibrations

    def wants_cohorts(self) -> bool:
        return uses_moves(self.calibration.values())

    def resolved(self) -> dict[str, Any]:
        """The keys with their defaults filled in, in JSON types; `job_from_dict` reads it back.

        Of several files it gives the names; the declaration in the reading has their keys.
        """
        unset = set(DECLARING).difference(self.stated())
        keys = self.model_copy(update={"data": None}).model_dump(mode="json", exclude=unset)
        if isinstance(self.data, list):
            return keys | {"data": ", ".join(PurePath(file.path).name for file in self.data)}
        return keys | {"data": self.data}
