"""A worker's part in writing a store: a block's values, and then a receipt for the driver."""

from functools import partial
from typing import NamedTuple

from pdgrid.engine.compute.block import Block
from pdgrid.errors import InputError
from pdgrid.store.fence import Fence
from pdgrid.store.layout import CellResult
from pdgrid.store.location import Location
from pdgrid.store.record import NUMERICAL, differences, versions
from pdgrid.store.seal import block_seal
from pdgrid.store.writer import Chunks, block_chunks


class Receipt(NamedTuple):
    mark: Chunks
    """The block's `status` as a file; nothing if the block was whole already."""
    added: int = 0
    """Cells that were pending."""
    computed: int = 0


def write_values(
    fence: Fence,
    target: Location,
    owner: str,
    wanted: dict[str, str],
    block: Block,
    results: list[CellResult],
) -> Receipt:
    """The worker may have joined since the job last checked the workers' versions."""
    if other := differences(versions(), wanted, NUMERICAL):
        raise InputError(f"a worker has {other}; install the same versions everywhere")
    with target.access("write the store"):
        fetched, kept = block.fetch()
        if not (cells := results + fetched):
            return Receipt({})
        arrays = block.layout.arrange(cells)
        chunks_of = partial(block_chunks, block.calibration, block.layout, block.start)
        mark, values = chunks_of({"status": arrays.pop("status")}), chunks_of(arrays)
        number = block.start // block.layout.block_size
        fence.write(target, values | block_seal(block.calibration, number, owner, values | mark))
    return Receipt(mark, len(cells) if block.adds_cells else 0, len(cells) - kept)
