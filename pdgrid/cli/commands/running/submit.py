import typer

from pdgrid.cli import job_options
from pdgrid.cli.terminal import emit, quoted


def submit(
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
    """Start or resume a job that goes on without this command."""
    from pdgrid.engine.lifecycle.background import submit_job

    request = job_options.read_request(context)
    with job_options.in_the_foreground("`pdgrid status` says whether the job had been accepted"):
        started = submit_job(request, job_options.warn)
    name = quoted(request.store.label)
    if started:
        emit(f"The job was accepted. Follow it with: pdgrid status {name} --wait")
    else:
        emit(f"The job has finished already. See its results with: pdgrid show {name}")
