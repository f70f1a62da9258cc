"""Reading the files that a job's calibrations and its `[capital]` name, before keys are checked."""

from collections.abc import Mapping
from typing import Any

from pdgrid.errors import within
from pdgrid.job.cycle_files import read_cycle
from pdgrid.job.exposures import with_exposures
from pdgrid.job.lifetime_files import read_migrations, read_scenarios
from pdgrid.job.references import awaits_data, read_reference, with_stand_ins
from pdgrid.job.side_files import SideFiles, names_a_file
from pdgrid.models.table import METHODS


def with_contents(
    job: Mapping[str, Any], files: SideFiles
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The job with contents in place of files, and the calibrations that await the data.

    Those are the ones whose references depend on the portfolios' grades.
    """
    keys, awaiting_data = dict(job), {}
    if isinstance(tables := keys.get("calibration"), Mapping):
        keys["calibration"] = dict(tables)
        for name in filter(lambda name: _takes_files(tables[name]), tables):
            table, own = _table([name], tables[name], files), {}
            if isinstance(table.get("portfolio"), Mapping):
                own = table["portfolio"] = {
                    owner: _table([name, "portfolio", str(owner)], part, files, table.get("cycle"))
                    for owner, part in table["portfolio"].items()
                }
            if any(map(awaits_data, (table, *own.values()))):
                awaiting_data[name] = table
            keys["calibration"][name] = with_stand_ins(table)
    if "capital" in keys:
        with within("capital.exposures"):
            keys["capital"] = with_exposures(job["capital"], files)
    return keys, awaiting_data


def _takes_files(table: Any) -> bool:
    method = METHODS.get(str(table.get("method"))) if isinstance(table, dict) else None
    return method is not None and "reference" in method.model_fields


def _table(place: list[str], table: Any, files: SideFiles, cycle: Any = None) -> Any:
    """The keys of a calibration, or of one of its portfolios, which may inherit a `cycle`."""
    if not isinstance(table, Mapping):
        return table
    keys, key, name = dict(table), "/".join(place), ".".join(["calibration", *place])
    if "cycle" in keys:
        with within(f"{name}.cycle"):
            cycle = keys["cycle"] = read_cycle(keys["cycle"], f"{key}/cycle", files)
    lifetime = keys.get("lifetime")
    if isinstance(lifetime, Mapping) and names_a_file(matrix := lifetime.get("migrations")):
        with within(f"{name}.lifetime.migrations"):
            matrix = read_migrations(matrix, f"{key}/lifetime.migrations", files)
        keys["lifetime"] = {**lifetime, "migrations": matrix}
    if names_a_file(paths := keys.get("macro_scenarios")):
        with within(f"{name}.macro_scenarios"):
            keys["macro_scenarios"] = read_scenarios(paths, f"{key}/macro_scenarios", files, cycle)
    if "reference" in keys:
        with within(f"{name}.reference"):
            keys["reference"] = read_reference(keys["reference"], key, files)
    return keys
