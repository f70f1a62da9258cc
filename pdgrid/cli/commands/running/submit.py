from pdgrid.cli import job_options
from pdgrid.cli.terminal import emit, quoted


def submit(job: job_options.JobOptions, cluster: job_options.SlurmOptions) -> None:
    """Start or resume a job that goes on without this command."""
    from pdgrid.engine.lifecycle.background import submit_job

    request = job.request(cluster.connection())
    with job_options.in_the_foreground("`pdgrid status` says whether the job had been accepted"):
        started = submit_job(request, job_options.warn)
    name = quoted(request.store.label)
    if started:
        emit(f"The job was accepted. Follow it with: pdgrid status {name} --wait")
    else:
        emit(f"The job has finished already. See its results with: pdgrid show {name}")
