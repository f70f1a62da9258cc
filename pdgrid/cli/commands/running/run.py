from contextlib import nullcontext

import typer

from pdgrid.cli import job_options
from pdgrid.cli.terminal import say
from pdgrid.engine.cluster.processes import loading_libraries


def run(job: job_options.JobOptions, cluster: job_options.SlurmOptions) -> None:
    """Run a job, or resume it, and print its results."""
    with nullcontext() if job.update else cluster.starting():  # An update may need no worker.
        _run(job, cluster)


def _run(job: job_options.JobOptions, cluster: job_options.SlurmOptions) -> None:
    with loading_libraries():
        from pdgrid.cli.printing import print_outcome
        from pdgrid.cli.progress import progress_bar
        from pdgrid.engine.lifecycle.runner import RESUME_HINT, run_job
        from pdgrid.store.reader import open_results

    request = job.request(cluster.connection())
    with job_options.in_the_foreground(RESUME_HINT), progress_bar(at_once=True) as progress:
        tally = run_job(request, progress, job_options.warn)
    if tally.kept:
        say(f"Cells: {tally.computed:,} computed, {tally.kept:,} kept from the store")
    say(f"Results are in {request.store.label}\n")
    raise typer.Exit(print_outcome(open_results(request.store), request.store.label))
