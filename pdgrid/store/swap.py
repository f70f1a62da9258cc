"""Putting a draft in the place of a store, so that a crash at any moment loses neither.

The draft is built in the store's workspace. A marker then says that it is the store from now on,
and readers follow the marker until the draft is in place: by renames on a disk, by copying on
object storage. Whoever next holds the lock completes an interrupted swap.

Each step is on the disk before the next begins, so the same holds after a power cut.
"""

import json
from collections.abc import Iterable

from pdgrid.errors import InputError
from pdgrid.store.fence import DRAFT, PREFIX, Fence
from pdgrid.store.storage import METADATA, Location

_MARKER = "swap"
_LITTER = {".DS_Store", "Thumbs.db", "desktop.ini"}
"""What file browsers leave in any folder that they show."""


def draft_of(store: Location) -> Location:
    return store.workspace / DRAFT


def current(store: Location) -> Location:
    """Where the store's content is right now."""
    workspace = store.workspace
    if (workspace / _MARKER).read() is None:
        return store
    # On a disk, the draft passes through its job's fence on the way to the store's place.
    fences = [workspace / name for name in workspace.names() if name.startswith(PREFIX)]
    drafts = (folder / DRAFT for folder in (workspace, *fences))
    return next((draft for draft in drafts if (draft / METADATA).read() is not None), store)


def swapping(store: Location) -> bool:
    """Whether the draft has become the store, but is not yet in its place."""
    return current(store) != store


def contents(store: Location) -> list[str]:
    return sorted(name for name in store.names() if not _is_litter(name))


def _is_litter(name: str) -> bool:
    """Whether a name at the top of a store is neither a part of it nor a file of the user's."""
    return name in _LITTER or (name.startswith(PREFIX) and name.endswith(".partial"))


def refuse_strays(store: Location, members: Iterable[str]) -> None:
    """Replacing a store must not take a user's own files with it."""
    known = {*members, METADATA}
    for name in contents(store):
        if name not in known and not name.endswith(".partial"):
            raise InputError(
                f"{store.label}: {name!r} in it is not part of the store, and replacing the "
                "store would delete it; move it elsewhere"
            )


def swap(fence: Fence, old_members: Iterable[str]) -> None:
    """Make the draft the store, which may hold nothing but `old_members`."""
    store, draft, members = fence.store, draft_of(fence.store), sorted(old_members)
    refuse_strays(store, members)
    draft.sync_tree()
    if (draft / METADATA).read() is None:
        raise InputError(f"{store.label}: the new results in {draft.path} have been removed")
    fence.write(store.workspace, {_MARKER: json.dumps(members + draft.names()).encode()})
    complete_swap(fence)


def complete_swap(fence: Fence) -> None:
    """Finish a swap from wherever it stopped, and clear away the old store."""
    store, workspace, draft = fence.store, fence.store.workspace, draft_of(fence.store)
    if (marker := (workspace / _MARKER).read()) is not None:
        if (draft / METADATA).read() is not None:
            workspace.sync()
            refuse_strays(store, json.loads(marker))
            fence.publish(draft)
        fence.discard(draft)
    fence.write(workspace, {_MARKER: None})
    workspace.sync()  # a marker that came back would vouch for the next draft
    fence.discard(workspace / "old")  # where releases up to 0.2.0 put the old store
