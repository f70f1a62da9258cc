"""Where a store lies: a folder, or a prefix in an S3 bucket."""

import os
import re
import sys
from importlib.util import find_spec
from pathlib import Path

from pdgrid.errors import InputError
from pdgrid.store.bucket import Bucket
from pdgrid.store.folder import Folder
from pdgrid.store.storage import METADATA, Location

__all__ = ["METADATA", "Folder", "Location", "locate"]


def locate(store: str | Path | Location) -> Location:
    """The one address of a store, however it was spelled."""
    if isinstance(store, Location):
        return store
    label = str(store)
    scheme, is_url, rest = label.partition("://")
    if not label.strip():
        raise InputError("the store's name is empty")
    if not is_url or scheme == "file":
        path = rest if is_url else label
        if is_url and sys.platform == "win32":
            path = re.sub(r"^/(?=[A-Za-z]:)", "", path)  # file:///C:/results.zarr
        return Folder(os.path.realpath(os.path.expanduser(path)), label)
    if "@" in rest or "?" in rest:
        raise InputError(
            "a store's URL may hold no credentials and no query; set AWS_ACCESS_KEY_ID, "
            "AWS_SECRET_ACCESS_KEY and AWS_ENDPOINT_URL in the environment instead"
        )
    if scheme != "s3":
        raise InputError(f"{label}: a store is a folder or an s3:// URL")
    if "/" not in rest.strip("/"):
        raise InputError(f"{label}: name a place in the bucket, as in s3://bucket/results.zarr")
    if find_spec("s3fs") is None:
        raise InputError(f'{label}: S3 needs an extra; in pdgrid\'s folder: pip install ".[s3]"')
    return Bucket("/".join(part for part in rest.split("/") if part), label)
