"""Putting a draft in the place of a store, so that a crash at any moment loses neither.

The draft is built in the store's workspace. A marker then says that it is the store from now on,
and readers follow the marker until the draft is in place: by two renames on a disk, by copying on
object storage. Whoever next holds the lock completes an interrupted swap.

Each step is on the disk before the next begins, so the same holds after a power cut.
"""

import json
import os
from collections.abc import Iterable

from pdgrid.errors import InputError
from pdgrid.store.durability import sync_paths
from pdgrid.store.location import METADATA, Folder, Location
from pdgrid.store.retry import patiently

_LITTER = {".DS_Store", "Thumbs.db", "desktop.ini"}
"""What file browsers leave in any folder that they show."""


def draft_of(store: Location) -> Location:
    return store.workspace / "new"


def _marker(store: Location) -> Location:
    return store.workspace / "swap"


def swapping(store: Location) -> bool:
    """Whether the draft has become the store, but is not yet in its place."""
    try:
        return all(f.stamp() is not None for f in (_marker(store), draft_of(store) / METADATA))
    except PermissionError:  # a reader who may see the store alone
        return False


def current(store: Location) -> Location:
    """Where the store's content is right now."""
    return draft_of(store) if swapping(store) else store


def contents(store: Location) -> list[str]:
    return sorted(set(store.names()) - _LITTER)


def refuse_strays(store: Location, members: Iterable[str]) -> None:
    """Replacing a store must not take a user's own files with it."""
    known = {*members, METADATA}
    for name in contents(store):
        if name not in known and not name.endswith(".partial"):
            raise InputError(
                f"{store.label}: {name!r} in it is not part of the store, and replacing the "
                "store would delete it; move it elsewhere"
            )


def swap(store: Location, old_members: Iterable[str]) -> None:
    """Make the draft the store, which may hold nothing but `old_members`."""
    members = sorted(old_members)
    refuse_strays(store, members)
    draft_of(store).sync_tree()
    _marker(store).write(json.dumps(members + draft_of(store).names()).encode(), durable=True)
    complete_swap(store)


def complete_swap(store: Location) -> None:
    """Finish a swap from wherever it stopped, and clear away the old store."""
    draft, old = draft_of(store), store.workspace / "old"
    if swapping(store):
        store.workspace.sync()
        refuse_strays(store, json.loads(_marker(store).read() or b"[]"))
        if _can_rename(store):
            if os.path.exists(store.path):
                discard(old)
                patiently(os.rename, store.path, old.path)
            patiently(os.rename, draft.path, store.path)
            sync_paths([os.path.dirname(store.path), store.workspace.path])
        else:
            store.delete_tree()
            draft.copy_tree(store)
    if _marker(store).stamp() is not None:
        discard(draft)
        _marker(store).delete()
        store.workspace.sync()  # a marker that came back would vouch for the next draft
    discard(old)


def discard(tree: Location) -> None:
    """Its root goes for good before the rest, so that no remnant passes for a store."""
    if (tree / METADATA).stamp() is not None:
        (tree / METADATA).delete()
        tree.sync()
    tree.delete_tree()
    tree.prune()


def _can_rename(store: Location) -> bool:
    """A folder that was made for the store keeps its permissions, and any shell that is in it."""
    if not isinstance(store, Folder):
        return False
    return not os.path.exists(store.path) or (
        (store / METADATA).stamp() is not None
        and not os.path.ismount(store.path)
        and not os.path.samefile(store.path, os.curdir)
    )
