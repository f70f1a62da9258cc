"""Running a job into a store."""

import shutil
from collections import Counter
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from pdgrid.engine.execute import execute
from pdgrid.engine.plan import Block, Plan
from pdgrid.errors import InputError
from pdgrid.store.layout import CellResult
from pdgrid.store.reader import read_record
from pdgrid.store.record import root_record
from pdgrid.store.variables import PENDING
from pdgrid.store.writer import create_store, write_block

if TYPE_CHECKING:
    from distributed import Client

Progress = Callable[[int, int], None]
"""Is told the cells done and the cells in all."""


def run_plan(
    plan: Plan,
    store: str,
    connect: Callable[[], AbstractContextManager["Client | None"]],
    overwrite: bool = False,
    progress: Progress = lambda done, total: None,
) -> None:
    """Compute the plan into `store`. `connect` is called once the store is known to be free."""
    record = root_record(plan.job.resolved(), plan.book)
    target = Path(store).absolute()
    taken = target.exists() and not (target.is_dir() and not any(target.iterdir()))
    if taken:
        try:
            same = read_record(store)["job_hash"] == record["job_hash"]
        except InputError as error:
            raise InputError(f"{error}, so it is never written over; name another store") from None
        if not (same or overwrite):
            raise InputError(
                f"{store}: the store holds a different job; name another store, or replace it "
                "with --overwrite"
            )
    building = target.with_name(target.name + ".new") if taken else target
    status = {name: plan.first_status(name) for name in plan.layouts}
    total, done = sum(int((cells == PENDING).sum()) for cells in status.values()), 0
    with connect() as client:
        layouts = {name: (layout, status[name]) for name, layout in plan.layouts.items()}
        create_store(str(building), record, plan.book, layouts)
        progress(done, total)
        for receipt in execute(plan.blocks(), partial(_write, str(building)), client):
            done += receipt.total()
            progress(done, total)
    if taken:
        old = target.rename(target.with_name(target.name + ".old"))
        building.rename(target)
        shutil.rmtree(old)


def _write(store: str, block: Block, results: list[CellResult]) -> Counter[str]:
    write_block(store, block.calibration, block.start, block.layout.arrange(results))
    return Counter(result.status for result in results)
