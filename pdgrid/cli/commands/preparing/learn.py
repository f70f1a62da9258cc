from pathlib import Path
from typing import Annotated

import typer

from pdgrid.cli import job_options
from pdgrid.cli.assignments import job_keys
from pdgrid.cli.terminal import emit, say
from pdgrid.errors import InputError


def learn(
    data: Annotated[str, typer.Argument(metavar="FILE", help="Counts of one or many portfolios.")],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE.toml", help="Write it here; else print it."),
    ] = None,
    first_year: Annotated[int | None, typer.Option(help="Leave out earlier years.")] = None,
    last_year: Annotated[int | None, typer.Option(help="Leave out later years.")] = None,
    setting: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="`seed`, or a key for reading the file."),
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file.")] = False,
    workers: job_options.Workers = None,
    scheduler: job_options.Scheduler = None,
    tls_ca_file: job_options.TlsCaFile = None,
    tls_cert: job_options.TlsCert = None,
    tls_key: job_options.TlsKey = None,
) -> None:
    """Learn a reference for `smooth` from an outside panel or a whole book."""
    from pdgrid.cli.progress import busy, progress_bar
    from pdgrid.engine.cluster.connection import Connection, Tls
    from pdgrid.learning import Lesson

    if output is not None:
        _check_output(output, overwrite)
    connection = Connection(scheduler, workers, tls=Tls(tls_ca_file, tls_cert, tls_key))
    with busy():
        lesson = Lesson.read(data, (first_year, last_year), job_keys(setting))
    for line in lesson.book.reading["summary"]:
        say(line)
    for line in lesson.book.reading["warnings"]:
        job_options.warn(line)
    with (
        job_options.in_the_foreground("nothing was written"),
        progress_bar("Portfolios weighed", at_once=True) as bar,
    ):
        bar(0, 0)
        learned = lesson.learn(connection, bar, job_options.warn)
        if len(lesson.panels) == 1:
            bar(1, 1)
    if output is None:
        emit(learned.to_toml().rstrip())
    else:
        learned.write(output)
        say(f"The reference is in {output}")


def _check_output(output: Path, overwrite: bool) -> None:
    """Before the work, so that none is lost. Only an earlier reference is replaced unasked."""
    from pdgrid.job.learned import is_learned

    if output.suffix.lower() != ".toml":
        raise InputError(f"{output}: a reference is a .toml file, as in -o reference.toml")
    if not output.parent.is_dir():
        raise InputError(f"{output}: there is no folder {output.parent}")
    if output.exists() and not overwrite and not is_learned(output):
        raise InputError(f"{output} exists and is no reference; name another, or give --overwrite")
