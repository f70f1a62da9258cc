"""Reading the files that a job's calibrations and its `[capital]` name, before keys are checked."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from pdgrid.errors import InputError
from pdgrid.job.cycle_files import resolve_cycle
from pdgrid.job.exposures import with_exposures
from pdgrid.job.lifetime_files import read_lifetime_files
from pdgrid.job.references import awaits_data, read_reference, with_stand_ins
from pdgrid.job.side_files import StoredCopy
from pdgrid.models.table import METHODS


class JobFiles:
    """Puts the contents of files in place of their names, so that a store needs none of them."""

    def __init__(
        self, folder: Path, copy: StoredCopy, read_toml: Callable[[Path, str], dict[str, Any]]
    ) -> None:
        self.folder, self.copy, self.read_toml = folder, copy, read_toml
        self.files: dict[str, Any] = {}
        """For the root's `reference_files`."""
        self.awaiting_data: dict[str, dict[str, Any]] = {}
        """The keys of the calibrations whose references depend on the portfolios' grades."""

    def read(self, job: Mapping[str, Any]) -> dict[str, Any]:
        keys = dict(job)
        if isinstance(tables := keys.get("calibration"), Mapping):
            keys["calibration"] = {name: self._calibration(name, tables[name]) for name in tables}
        if "capital" in keys:
            with _under("capital.exposures"):
                keys["capital"] = with_exposures(job["capital"], self.folder, self.copy, self.files)
        return keys

    def _calibration(self, name: str, table: Any) -> Any:
        method = METHODS.get(str(table.get("method"))) if isinstance(table, dict) else None
        if method is None or "reference" not in method.model_fields:
            return table
        table, own = self._table([name], table), {}
        if isinstance(table.get("portfolio"), Mapping):
            own = table["portfolio"] = {
                owner: self._table([name, "portfolio", str(owner)], keys, table.get("cycle"))
                for owner, keys in table["portfolio"].items()
            }
        if any(map(awaits_data, (table, *own.values()))):
            self.awaiting_data[name] = table
        return with_stand_ins(table)

    def _table(self, place: list[str], table: Any, cycle: Any = None) -> Any:
        """The keys of a calibration, or of one of its portfolios, which may inherit a `cycle`."""
        if not isinstance(table, Mapping):
            return table
        keys, key = dict(table), "/".join(place)
        if keys.get("cycle") is not None:
            copy = partial(self.copy, f"{key}/cycle")
            with _under("calibration", *place, "cycle"):
                keys["cycle"], file = resolve_cycle(
                    keys["cycle"], self.folder, copy, self.read_toml
                )
            if file:
                self.files[f"{key}/cycle"] = {"file": file, "contents": keys["cycle"]}
        cycle = keys.get("cycle", cycle)
        try:
            keys = read_lifetime_files(keys, cycle, key, self.folder, self.copy, self.files)
        except InputError as error:
            raise InputError(f"calibration.{'.'.join(place)}.{error}") from None
        if "reference" in keys:
            with _under("calibration", *place, "reference"):
                keys["reference"] = read_reference(
                    keys["reference"], key, self.folder, self.copy, self.files, self.read_toml
                )
        return keys


@contextmanager
def _under(*key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{'.'.join(key)}: {error}") from None
