"""What the keys that name a further table share: a path, or a table with `file` and more keys."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from pdgrid.errors import InputError, suggest
from pdgrid.tables.options import ReadOptions

StoredCopy = Callable[[str, Path], dict[str, Any] | None]
"""From a key in `reference_files` and a file that is gone to the store's copy of its contents."""
_READING = ("sheet", "header_row", "encoding", "delimiter", "decimal", "columns", "pd_unit")


class SideFile(NamedTuple):
    source: Path | pd.DataFrame
    options: ReadOptions
    scale: str | None

    @classmethod
    def of(cls, value: Any, folder: Path, *further: str) -> "SideFile":
        keys = dict(value) if isinstance(value, Mapping) else {"file": value}
        known = ("file", *further, *_READING)
        for key in keys.keys() - set(known):
            raise InputError(f"unknown key {key!r}; {suggest(str(key), known)}")
        file, scale = keys.pop("file", None), keys.pop("scale", None)
        if not isinstance(file, pd.DataFrame):
            if not isinstance(file, str | Path) or not str(file).strip():
                raise InputError(f"expected the path of a file, found {file!r}")
            file = folder / Path(file).expanduser()
        return cls(file, ReadOptions.checked(keys), None if scale is None else str(scale))

    @property
    def name(self) -> str:
        return self.source.name if isinstance(self.source, Path) else "the DataFrame"

    def contents(
        self, key: str, read: Callable[[], dict[str, Any]], copy: StoredCopy, files: dict[str, Any]
    ) -> dict[str, Any]:
        """What `read` gives, or the store's copy of a file that is gone. `files` gets a copy."""
        if not isinstance(self.source, Path):
            return read()
        contents = (not self.source.exists() and copy(key, self.source)) or read()
        files[key] = {"file": self.name, "contents": contents}
        return contents
