from pathlib import Path
from typing import Annotated

import typer

from pdgrid.cli import arguments, job_options
from pdgrid.cli.assignments import job_keys
from pdgrid.cli.terminal import emit, say


def learn(
    data: Annotated[str, typer.Argument(metavar="FILE", help="Counts of one or many portfolios.")],
    output: arguments.TomlFile = None,
    first_year: Annotated[int | None, typer.Option(help="Leave out earlier years.")] = None,
    last_year: Annotated[int | None, typer.Option(help="Leave out later years.")] = None,
    cycle: Annotated[
        Path | None, typer.Option(metavar="FILE", help="An index of the credit cycle.")
    ] = None,
    setting: Annotated[
        list[str] | None, arguments.keys_option("`seed`, or a key for reading the file.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file.")] = False,
    *,
    cluster: job_options.ClusterOptions,
) -> None:
    """Learn a reference for `smooth` from an outside panel or a whole book."""
    with cluster.starting():
        from pdgrid.cli.progress import busy, progress_bar
        from pdgrid.job.learned import Learned
        from pdgrid.learning import ReferenceFit

        if output is not None:
            Learned.check_output(output, "reference", overwrite)
        connection = cluster.connection()
        with busy():
            fit = ReferenceFit.read(data, (first_year, last_year), job_keys(setting), cycle)
        job_options.tell_reading(fit.panels.book.reading)
        with (
            job_options.in_the_foreground("nothing was written"),
            progress_bar("Portfolios weighed", at_once=True) as bar,
        ):
            bar(0, 0)
            learned = fit.learn(connection, bar, job_options.warn)
            if len(fit.panels.counts) == 1:
                bar(1, 1)
    if output is None:
        emit(learned.to_toml().rstrip())
    else:
        learned.write(output)
        say(f"The reference is in {output}")
