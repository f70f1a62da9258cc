"""The further files that a job names: each by a path, or by a table with `file` and more keys."""

import codecs
import tomllib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from pdgrid.errors import InputError, suggest
from pdgrid.tables.options import ReadOptions

StoredCopy = Callable[[str, Path], dict[str, Any] | None]
"""From a key in `reference_files` and a file that is gone to the store's copy of its contents."""
LAYOUT = ("sheet", "header_row", "encoding", "delimiter", "decimal")


def names_a_file(value: Any) -> bool:
    named = isinstance(value, Mapping) and "file" in value
    return named or isinstance(value, str | Path | pd.DataFrame)


class SideFile(NamedTuple):
    source: Path | pd.DataFrame
    keys: dict[str, Any]
    """Those beside `file`."""

    @property
    def name(self) -> str:
        return self.source.name if isinstance(self.source, Path) else "the DataFrame"

    @property
    def is_toml(self) -> bool:
        return Path(self.name).suffix.lower() == ".toml"

    def options(
        self, *others: str, reading: Sequence[str] = (*LAYOUT, "columns", "pd_unit")
    ) -> ReadOptions:
        """From the keys about `reading`. Beside those, it may have only the `others`."""
        known = (*others, *reading)
        for key in (key for key in self.keys if key not in known):
            raise InputError(f"unknown key {key!r}; {suggest(str(key), known)}")
        return ReadOptions.checked({k: v for k, v in self.keys.items() if k in reading})


class SideFiles(NamedTuple):
    """Finds a job's files, and keeps their contents so that a store needs none of them."""

    folder: Path
    copy: StoredCopy
    kept: dict[str, Any]
    """For the root's `reference_files`."""

    def named(self, value: Any) -> SideFile:
        keys = dict(value) if isinstance(value, Mapping) else {"file": value}
        if isinstance(file := keys.pop("file"), pd.DataFrame):
            return SideFile(file, keys)
        if not isinstance(file, str | Path) or not str(file).strip():
            raise InputError(f"expected the path of a file, found {file!r}")
        return SideFile(self.folder / Path(file).expanduser(), keys)

    def contents(
        self, key: str, file: SideFile, read: Callable[[], dict[str, Any]]
    ) -> dict[str, Any]:
        """What `read` gives, or the store's copy of a file that is gone."""
        if not isinstance(file.source, Path):
            return read()
        contents = (not file.source.exists() and self.copy(key, file.source)) or read()
        self.kept[key] = {"file": file.name, "contents": contents}
        return contents


def read_toml(path: Path, what: str) -> dict[str, Any]:
    try:
        raw = path.read_bytes()
        wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = raw.decode("utf-16" if wide else "utf-8-sig")
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except OSError as error:
        raise InputError(f"{path}: cannot read the {what}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        line = error.object[: error.start].count(b"\n") + 1
        raise InputError(f"{path}: line {line} is not UTF-8; save the {what} as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        hint = "; in a Windows path write / for \\" if "\\" in text else ""
        raise InputError(f"{path}: not valid TOML: {error}{hint}") from None
