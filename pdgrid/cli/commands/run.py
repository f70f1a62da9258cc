from functools import partial
from typing import Annotated

import typer

from pdgrid.errors import InputError


def run(
    job: Annotated[str, typer.Argument(metavar="JOB", help="A job (.toml), or a data file.")],
    store: Annotated[
        str | None, typer.Option(help="Where results go, in place of the job's store.")
    ] = None,
    workers: Annotated[
        int | None,
        typer.Option(min=0, max=1024, help="Processes of the embedded cluster; 0 for no cluster."),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Join this Dask scheduler instead.")
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the store once the new one is complete.")
    ] = False,
) -> None:
    """Run a job and print its results."""
    if scheduler is not None and workers is not None:
        raise InputError("give --workers or --scheduler, not both")
    from pdgrid.api import connect, plan_job
    from pdgrid.cli.progress import progress_bar
    from pdgrid.cli.results import print_outcome
    from pdgrid.cli.terminal import say
    from pdgrid.engine.runner import run_plan
    from pdgrid.store.reader import open_results

    plan, location = plan_job(job, store)
    for line in plan.book.reading["summary"]:
        say(line)
    for line in plan.book.reading["warnings"]:
        say(f"warning: {line}")
    with progress_bar() as progress:
        run_plan(plan, location, partial(connect, plan, scheduler, workers), overwrite, progress)
    say(f"Results are in {location}\n")
    raise typer.Exit(print_outcome(open_results(location), location))
