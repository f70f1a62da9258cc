from pathlib import Path
from typing import Annotated

import typer

from pdgrid.cli import arguments
from pdgrid.cli.assignments import job_keys
from pdgrid.cli.terminal import emit, quoted


def init(
    data: Annotated[list[Path], typer.Argument(metavar="DATA...", help="The data file or files.")],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="The job to write, in place of printing it."),
    ] = None,
    setting: arguments.Reading = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace that job.")] = False,
) -> None:
    """Write a job that declares how a data file is read, so that nothing is guessed again."""
    from pdgrid.cli.progress import busy
    from pdgrid.job import declaring

    with busy():
        text = declaring.init(data, output, overwrite=overwrite, **job_keys(setting))
    if output is None:
        emit(text.rstrip("\n"))
    else:
        task = "Answer its open question" if "\none_of = " in text else "Check its keys"
        emit(f"Wrote {output}. {task}, then: pdgrid run {quoted(str(output))}")
