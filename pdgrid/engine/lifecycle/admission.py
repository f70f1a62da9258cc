"""What a job may do to the store that it names. Nothing here writes."""

from dataclasses import dataclass

from pdgrid.errors import InputError
from pdgrid.store.identity import changed_parts, changes, same_job, same_work
from pdgrid.store.location import Location
from pdgrid.store.reader import Record, record_at
from pdgrid.store.record import differences, members
from pdgrid.store.stored_cells import DAMAGE, broken_cells, read_status
from pdgrid.store.swap import contents, current, draft_of, refuse_strays, swapping
from pdgrid.store.variables import PENDING


@dataclass(frozen=True)
class Admission:
    old: Record | None
    """The store's record; None if there is no store yet."""
    replaces: bool = False
    """Whether the job builds a draft, which then takes the place of the store."""
    finished: bool = False
    broken: int = 0
    """Cells that failed from a fault of the program, and are tried again."""
    other_reading: bool = False
    """Whether the store goes on recording another data file, or another reading of it."""


def admit(store: Location, record: Record, overwrite: bool, update: bool) -> Admission:
    """Say how the job goes on from what is in the store, or raise if it may not."""
    if overwrite and update:
        raise InputError("give --update or --overwrite, not both")
    with store.access("read the store"):
        location = current(store)
        old = record_at(location)
        if old is None:
            if contents(store) or store.is_file():
                raise InputError(
                    f"{store.label}: this is not a pdgrid store, so it is never written over; "
                    "name another store"
                )
            return Admission(None)
        if overwrite or (update and not same_work(old, record)):
            refuse_strays(location, members(old))
            return Admission(old, replaces=True)
        if not same_job(old, record):
            raise InputError(_different_job(store, old, record))
        pending, broken = _left_to_do(location, old)
        parts = changed_parts(old, record)
        if "code" in parts and (pending or broken):
            own = ("pdgrid", "pdgrid_code")
            if pending and not differences(old["versions"], record["versions"], own):
                raise InputError(_other_versions(store, old, record))
            refuse_strays(location, members(old))  # pdgrid has been upgraded, or repaired
            return Admission(old, replaces=True, broken=broken)
    other_reading = "reading" in parts and "code" not in parts
    finished = not (pending or broken)
    return Admission(old, finished=finished, broken=broken, other_reading=other_reading)


def _left_to_do(location: Location, record: Record) -> tuple[int, int]:
    """The number of pending cells, and of broken ones."""
    try:
        status = {name: read_status(location, name) for name in record["job"]["calibration"]}
        return (
            sum(int((cells == PENDING).sum()) for cells in status.values()),
            sum(int(broken_cells(location, *named).sum()) for named in status.items()),
        )
    except DAMAGE:
        raise InputError(
            f"{location.label}: the store is damaged; compute it again with --overwrite"
        ) from None


def _other_versions(store: Location, old: Record, record: Record) -> str:
    versions = differences(record["versions"], old["versions"], record["versions"])
    return (
        f"{store.label}: the job was begun with other versions (this is {versions}); resume "
        "it with those, or give --update, which keeps cells only if their numbers cannot differ"
    )


def _different_job(store: Location, old: Record, record: Record) -> str:
    if not swapping(store) and same_work(record_at(draft_of(store)), record):
        return (
            f"{store.label}: the store holds a different job, which this one had begun to "
            "replace; give --update or --overwrite again to resume"
        )
    return (
        f"{store.label}: the store holds a different job (changed: "
        f"{', '.join(changes(old, record))}); name another store, compute what has changed with "
        "--update, or replace it with --overwrite"
    )
