import typer

from pdgrid.cli import job_options
from pdgrid.cli.terminal import say


def run(
    context: typer.Context,
    job: job_options.JobFile,
    store: job_options.Store = None,
    update: job_options.Update = False,
    overwrite: job_options.Overwrite = False,
    workers: job_options.Workers = None,
    scheduler: job_options.Scheduler = None,
    slurm: job_options.Slurm = None,
    slurm_set: job_options.SlurmSet = None,
    tls_ca_file: job_options.TlsCaFile = None,
    tls_cert: job_options.TlsCert = None,
    tls_key: job_options.TlsKey = None,
) -> None:
    """Run a job, or resume it, and print its results."""
    from pdgrid.cli.printing import print_outcome
    from pdgrid.cli.progress import progress_bar
    from pdgrid.engine.lifecycle.runner import RESUME_HINT, run_job
    from pdgrid.store.reader import open_results

    request = job_options.read_request(context)
    with job_options.in_the_foreground(RESUME_HINT), progress_bar(at_once=True) as progress:
        tally = run_job(request, progress, job_options.warn)
    if tally.kept:
        say(f"Cells: {tally.computed:,} computed, {tally.kept:,} kept from the store")
    say(f"Results are in {request.store.label}\n")
    raise typer.Exit(print_outcome(open_results(request.store), request.store.label))
