from pathlib import Path
from typing import Annotated

import typer

from pdgrid.cli.terminal import emit, quoted
from pdgrid.errors import InputError


def example(folder: Annotated[Path, typer.Argument(metavar="DIR")]) -> None:
    """Write a starter job and its data into a folder."""
    from importlib.resources import files

    starter = files("pdgrid.job") / "starter"
    contents = {folder / n: (starter / n).read_bytes() for n in ("job.toml", "defaults.csv")}
    for path, content in contents.items():
        if path.exists() and path.read_bytes() != content:
            raise InputError(f"{path} exists and is not written over; name another folder")
    folder.mkdir(parents=True, exist_ok=True)
    for path, content in contents.items():
        path.write_bytes(content)
    emit(f"Wrote {' and '.join(map(str, contents))}.")
    emit(f"Next: pdgrid run {quoted(str(folder / 'job.toml'))}")
