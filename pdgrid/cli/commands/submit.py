import typer

from pdgrid.cli import orders
from pdgrid.cli.terminal import emit, quoted


def submit(
    context: typer.Context,
    job: orders.JobFile,
    store: orders.Store = None,
    update: orders.Update = False,
    overwrite: orders.Overwrite = False,
    workers: orders.Workers = None,
    scheduler: orders.Scheduler = None,
    slurm: orders.Slurm = None,
    slurm_set: orders.SlurmSet = None,
    tls_ca_file: orders.TlsCaFile = None,
    tls_cert: orders.TlsCert = None,
    tls_key: orders.TlsKey = None,
) -> None:
    """Start or resume a job that goes on without this command."""
    from pdgrid.engine.background import submit_order

    order = orders.read_order(context)
    with orders.in_the_foreground("`pdgrid status` says whether the job had been accepted"):
        started = submit_order(order, orders.warn)
    name = quoted(order.store.label)
    if started:
        emit(f"The job was accepted. Follow it with: pdgrid status {name} --wait")
    else:
        emit(f"The job has finished already. See its results with: pdgrid show {name}")
