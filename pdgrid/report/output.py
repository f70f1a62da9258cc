"""Writing a user's output file: whole or not at all, and never into a store."""

import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from pdgrid.analysis.results import Results
from pdgrid.errors import InputError
from pdgrid.store.record import file_names


def checked_output(
    file: str | Path, suffixes: Collection[str], *sources: Results | Path | None
) -> Path:
    """`sources` are the results and the files that were read, which must stay as they are."""
    path = Path(file)
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{file}: the file's name must end in one of {', '.join(suffixes)}")
    if path.is_dir():
        raise InputError(f"{file} is a folder; name a file")
    for source in sources if path.exists() else ():
        if isinstance(source, Results) and path.name in file_names(source.record):
            raise InputError(f"{file} has the name of the job's data, so it is never written over")
        if isinstance(source, Path) and source.exists() and path.samefile(source):
            raise InputError(f"{file} is this command's input, so it is never written over")
    refuse_store(file)
    return path


def refuse_store(file: str | Path) -> None:
    if "://" in str(file):
        raise InputError("the output must be a local path, not a URL")
    path = Path(file).resolve()
    if any((folder / "zarr.json").exists() for folder in (path, *path.parents)):
        raise InputError(f"{file} is inside a store, and stores are never changed; write elsewhere")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A file to write, which takes the place of `path` once it is complete."""
    draft = path.with_name(f".{os.getpid()}-draft{path.suffix.lower()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.touch()
        try:
            yield draft
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None
