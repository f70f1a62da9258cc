"""The options that `run` and `submit` share, and the request that they add up to."""

import logging
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

from pdgrid.cli.assignments import pairs
from pdgrid.cli.terminal import say

if TYPE_CHECKING:
    from pdgrid.engine.cluster.connection import Connection
    from pdgrid.engine.lifecycle.runner import JobRequest

JobFile = Annotated[str, typer.Argument(metavar="JOB", help="A job (.toml), or a data file.")]
Store = Annotated[
    str | None, typer.Option(help="A folder or an s3:// URL, in place of the job's store.")
]
Update = Annotated[
    bool, typer.Option("--update", help="Take changed data or settings; keep unchanged cells.")
]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Replace the store once the new one is complete.")
]
Workers = Annotated[
    int | None,
    typer.Option(min=0, max=1024, help="Processes of the embedded cluster; 0 for no cluster."),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Use this Dask scheduler instead.")
]
Slurm = Annotated[
    int | None,
    typer.Option(metavar="JOBS", min=1, max=10_000, help="Get workers from so many SLURM jobs."),
]
SlurmSet = Annotated[
    list[str] | None,
    typer.Option(
        metavar="KEY=VALUE",
        help="For each SLURM job: cores, memory, walltime, queue, account or interface.",
    ),
]
TlsCaFile = Annotated[str | None, typer.Option(metavar="FILE", help="The cluster's CA.")]
TlsCert = Annotated[str | None, typer.Option(metavar="FILE", help="Your certificate.")]
TlsKey = Annotated[str | None, typer.Option(metavar="FILE", help="Its private key.")]


def read_connection(context: typer.Context) -> "Connection":
    from pdgrid.engine.cluster.connection import Connection, Tls

    given = context.params
    return Connection(
        given["scheduler"],
        given["workers"],
        given["slurm"],
        pairs(given["slurm_set"], "--slurm-set"),
        Tls(given["tls_ca_file"], given["tls_cert"], given["tls_key"]),
    )


def read_request(context: typer.Context) -> "JobRequest":
    """Read the job, and say how its data were understood."""
    from pdgrid.api import plan_job
    from pdgrid.cli.progress import busy
    from pdgrid.engine.lifecycle.runner import JobRequest

    given, connection = context.params, read_connection(context)
    with busy():
        plan, store = plan_job(given["job"], given["store"], given["update"], warn)
    for line in plan.book.reading["summary"]:
        say(line)
    for line in plan.book.reading["warnings"]:
        warn(line)
    return JobRequest(plan, store, connection, given["overwrite"], given["update"])


def warn(text: str) -> None:
    say(f"warning: {text}")


@contextmanager
def in_the_foreground(when_interrupted: str) -> Iterator[None]:
    """Stop in good order on Ctrl-C or SIGTERM, and keep Dask's tracebacks off the terminal.

    What goes wrong on a cluster reaches the user as one message.
    """
    main = threading.current_thread() is threading.main_thread()
    stop = getattr(signal, "SIGBREAK", signal.SIGTERM)  # Windows sends that, and no SIGTERM
    handler = signal.signal(stop, signal.default_int_handler) if main else None
    logging.disable(logging.CRITICAL)
    try:
        yield
    except KeyboardInterrupt:
        say(f"Interrupted; {when_interrupted}.")
        raise typer.Exit(128 + signal.SIGINT) from None
    finally:
        logging.disable(logging.NOTSET)
        if main:
            signal.signal(stop, handler)
