"""A disk and an S3 service on which any one operation can be interfered with.

Both hook in below pdgrid: one at the system calls, the other at the S3 client's requests.
"""

import asyncio
import builtins
import errno
import hashlib
import io
import os
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from aiobotocore.client import AioBaseClient
from botocore.exceptions import ClientError

KEY, SECRET = "dummy-key-id", "dummy/secret+value"


def s3_environment(endpoint):
    """Dummy keys and one endpoint, so that a client looks nowhere else."""
    return {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ACCESS_KEY_ID": KEY,
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "no_proxy": "*",
    }


def use_s3(monkeypatch, endpoint):
    for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_"))]:
        monkeypatch.delenv(name)
    for name, value in s3_environment(endpoint).items():
        monkeypatch.setenv(name, value)


@dataclass
class Operation:
    text: str
    perform: Callable[[], object]
    changes: bool
    """Whether it alters the storage."""
    refusal: Exception
    can_wait: bool = True
    """False on zarr's event loop, which another job in this process needs too."""


def undisturbed(operation):
    return operation.perform()


class Disk:
    def __init__(self, folder, monkeypatch):
        self.folder, self.intercept = folder, undisturbed
        self.store = str(folder / "out.zarr")
        os.makedirs(self.store)
        for name in ("rename", "replace", "unlink", "mkdir", "rmdir", "stat", "listdir", "scandir"):
            monkeypatch.setattr(os, name, partial(self._call, name, getattr(os, name)))
        opener = partial(self._call, "open", io.open)
        monkeypatch.setattr(io, "open", opener)
        monkeypatch.setattr(builtins, "open", opener)
        monkeypatch.setattr(os, "fsync", lambda descriptor: None)  # no power is cut here

    def _call(self, name, function, *arguments, **options):
        perform = partial(function, *arguments, **options)
        if self.intercept is undisturbed or not str(arguments[0]).startswith(self.store):
            return perform()
        text = " ".join([name, *map(str, arguments[:2])]).replace(f"{self.folder}/", "")
        changes = name not in ("stat", "listdir", "scandir", "open")
        refusal = PermissionError(errno.EACCES, "Permission denied")
        can_wait = asyncio._get_running_loop() is None
        return self.intercept(Operation(text, perform, changes, refusal, can_wait))

    def everything(self):
        """By path from the store's parent. An empty folder shows too."""
        found = {}
        for top, folders, files in os.walk(self.folder):
            found |= {os.path.join(top, name): Path(top, name).read_bytes() for name in files}
            if not (folders or files):
                found[top] = None
        return {os.path.relpath(path, self.folder): content for path, content in found.items()}

    def reset(self, files):
        shutil.rmtree(f"{self.store}.pdgrid", ignore_errors=True)
        os.makedirs(self.store, exist_ok=True)
        for path in Path(self.store).iterdir():
            shutil.rmtree(path) if path.is_dir() else path.unlink()
        for name, content in files.items():
            (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
            (self.folder / name).write_bytes(content)


def s3_error(status, code):
    response = {"Error": {"Code": code, "Message": code}}
    return ClientError(response | {"ResponseMetadata": {"HTTPStatusCode": status}}, "request")


def _etag(content):
    return f'"{hashlib.md5(content).hexdigest()}"'


class _Body:
    def __init__(self, content):
        self.content = content

    async def read(self):
        return self.content

    def close(self):
        pass


class Service:
    """One bucket in memory, with the conditions that AWS documents. No request is sent."""

    store = "s3://results/out.zarr"

    def __init__(self, monkeypatch):
        self.objects, self.intercept, self.ignored = {}, undisturbed, set()
        use_s3(monkeypatch, "http://127.0.0.1:1")

        async def call(client, action, given):
            perform = partial(self._answer, action, given)
            if self.intercept is undisturbed:
                return perform()
            text = f"{action} {given.get('Key', given.get('Prefix', given.get('Delete')))}"
            changes = action.startswith(("Put", "Copy", "Delete"))
            operation = Operation(text, perform, changes, s3_error(403, "AccessDenied"))
            return await asyncio.to_thread(self.intercept, operation)

        monkeypatch.setattr(AioBaseClient, "_make_api_call", call)

    def _answer(self, action, given):
        given = {name: value for name, value in given.items() if name not in self.ignored}
        key = given.get("Key")
        if action == "ListObjectsV2":
            return self._list(given["Prefix"], given.get("Delimiter"))
        if action in ("GetObject", "HeadObject"):
            content = self._get(key)
            return {"Body": _Body(content), "ETag": _etag(content), "ContentLength": len(content)}
        if action == "PutObject":
            if "IfNoneMatch" in given and key in self.objects:
                raise s3_error(412, "PreconditionFailed")
            self.objects[key] = bytes(given["Body"])
            return {"ETag": _etag(given["Body"])}
        if action == "CopyObject":
            source = given["CopySource"]
            source = source["Key"] if isinstance(source, dict) else source.partition("/")[2]
            content = self.objects[key] = self._get(source)
            return {"CopyObjectResult": {"ETag": _etag(content)}}
        assert action in ("DeleteObject", "DeleteObjects"), action
        if "IfMatch" in given and given["IfMatch"] != _etag(self._get(key)):
            raise s3_error(412, "PreconditionFailed")
        for entry in given.get("Delete", {"Objects": [given]})["Objects"]:
            self.objects.pop(entry["Key"], None)
        return {}

    def _get(self, key):
        if (content := self.objects.get(key)) is None:
            raise s3_error(404, "NoSuchKey")
        return content

    def _list(self, prefix, delimiter):
        files, folders = [], {}
        for key, content in sorted(self.objects.copy().items()):
            if key.startswith(prefix):
                name, deeper, _ = key.removeprefix(prefix).partition("/")
                if delimiter and deeper:
                    folders[name] = {"Prefix": f"{prefix}{name}/"}
                else:
                    files.append({"Key": key, "Size": len(content)})
        return {"Contents": files, "CommonPrefixes": list(folders.values())}

    def everything(self):
        return dict(self.objects)

    def reset(self, files):
        self.objects = dict(files)
