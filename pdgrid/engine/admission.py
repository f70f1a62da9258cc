"""What a job may do to the store that it names. Nothing here writes."""

from dataclasses import dataclass

from pdgrid.errors import InputError
from pdgrid.store.blocks import DAMAGE, read_status
from pdgrid.store.location import Location
from pdgrid.store.reader import Record, record_at
from pdgrid.store.record import differences, members
from pdgrid.store.swap import contents, current, draft_of, refuse_strays, swapping
from pdgrid.store.variables import PENDING


@dataclass(frozen=True)
class Admission:
    old: Record | None
    """The store's record; None if there is no store yet."""
    replaces: bool = False
    """Whether the job builds a draft, which then takes the place of the store."""
    finished: bool = False


def admit(store: Location, record: Record, overwrite: bool, update: bool) -> Admission:
    """Say how the job goes on from what is in the store, or raise if it may not."""
    if overwrite and update:
        raise InputError("give --update or --overwrite, not both")
    with store.access("read the store"):
        location = current(store)
        old = record_at(location)
        if old is None:
            if contents(store) or store.stamp() is not None:
                raise InputError(
                    f"{store.label}: this is not a pdgrid store, so it is never written over; "
                    "name another store"
                )
            return Admission(None)
        if overwrite or (update and not same_work(old, record)):
            refuse_strays(location, members(old))
            return Admission(old, replaces=True)
        if old.get("job_hash") != record["job_hash"]:
            raise InputError(_different_job(store, record))
        finished = _finished(location, old)
    if not finished and not same_work(old, record):
        changes = differences(record["versions"], old["versions"], record["versions"])
        raise InputError(
            f"{store.label}: the job was begun with other versions (this is {changes}); resume "
            "it with those, or give --update, which keeps cells only if their numbers cannot differ"
        )
    return Admission(old, finished=finished)


def same_work(stored: Record | None, record: Record) -> bool:
    """Whether the cells in a store are those that the job would compute."""
    return stored is not None and all(stored.get(k) == record[k] for k in ("job_hash", "versions"))


def _finished(location: Location, record: Record) -> bool:
    try:
        names = record["job"]["calibration"]
        return not any((read_status(location, name) == PENDING).any() for name in names)
    except DAMAGE:
        raise InputError(
            f"{location.label}: the store is damaged; compute it again with --overwrite"
        ) from None


def _different_job(store: Location, record: Record) -> str:
    if not swapping(store) and same_work(record_at(draft_of(store)), record):
        return (
            f"{store.label}: the store holds a different job, which this one had begun to "
            "replace; give --update or --overwrite again to resume"
        )
    return (
        f"{store.label}: the store holds a different job; name another store, compute what has "
        "changed with --update, or replace it with --overwrite"
    )
