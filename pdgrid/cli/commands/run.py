import typer

from pdgrid.cli import orders
from pdgrid.cli.terminal import say


def run(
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
    """Run a job, or resume it, and print its results."""
    from pdgrid.cli.printing import print_outcome
    from pdgrid.cli.progress import progress_bar
    from pdgrid.engine.runner import RESUME_HINT, run_order
    from pdgrid.store.reader import open_results

    order = orders.read_order(context)
    with orders.in_the_foreground(RESUME_HINT), progress_bar() as progress:
        tally = run_order(order, progress, orders.warn)
    if tally.kept:
        say(f"Cells: {tally.computed:,} computed, {tally.kept:,} kept from the store")
    say(f"Results are in {order.store.label}\n")
    raise typer.Exit(print_outcome(open_results(order.store), order.store.label))
