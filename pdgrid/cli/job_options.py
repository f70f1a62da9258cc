"""The options that say what job to run and where, and the request that they add up to."""

import logging
import signal
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pdgrid.cli.assignments import pairs
from pdgrid.cli.terminal import say

if TYPE_CHECKING:
    from pdgrid.engine.cluster.connection import Connection
    from pdgrid.engine.lifecycle.runner import JobRequest


@dataclass
class ClusterOptions:
    workers: Annotated[
        int | None,
        typer.Option(min=0, max=1024, help="Processes of the embedded cluster; 0 for no cluster."),
    ] = None
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Use this Dask scheduler instead.")
    ] = None
    tls_ca_file: Annotated[str | None, typer.Option(metavar="FILE", help="The cluster's CA.")] = (
        None
    )
    tls_cert: Annotated[str | None, typer.Option(metavar="FILE", help="Your certificate.")] = None
    tls_key: Annotated[str | None, typer.Option(metavar="FILE", help="Its private key.")] = None

    def connection(self) -> "Connection":
        from pdgrid.engine.cluster.connection import Connection, Tls

        tls = Tls(self.tls_ca_file, self.tls_cert, self.tls_key)
        return Connection(self.scheduler, self.workers, tls=tls)

    def starting(self) -> AbstractContextManager[None]:
        """Enter it before the command's imports, so that the workers load their own meanwhile."""
        from pdgrid.engine.cluster.embedded import workers_started_ahead

        return workers_started_ahead(self.workers or 0)


@dataclass
class SlurmOptions(ClusterOptions):
    slurm: Annotated[
        int | None,
        typer.Option(
            metavar="JOBS", min=1, max=10_000, help="Get workers from so many SLURM jobs."
        ),
    ] = None
    slurm_set: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUE",
            help="For each SLURM job: cores, memory, walltime, queue, account or interface.",
        ),
    ] = None

    def connection(self) -> "Connection":
        settings = pairs(self.slurm_set, "--slurm-set")
        return replace(super().connection(), slurm_jobs=self.slurm, slurm_settings=settings)


@dataclass
class JobOptions:
    job: Annotated[str, typer.Argument(metavar="JOB", help="A job (.toml), or a data file.")]
    store: Annotated[
        str | None, typer.Option(help="A folder or an s3:// URL, in place of the job's store.")
    ] = None
    update: Annotated[
        bool, typer.Option("--update", help="Take changed data or settings; keep unchanged cells.")
    ] = False
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the store once the new one is complete.")
    ] = False

    def request(self, connection: "Connection") -> "JobRequest":
        """Read the job, and say how its data were understood."""
        from pdgrid.api import plan_job
        from pdgrid.cli.progress import busy
        from pdgrid.engine.lifecycle.runner import JobRequest

        with busy():
            plan, store = plan_job(self.job, self.store, self.update, warn)
        tell_reading(plan.book.reading)
        return JobRequest(plan, store, connection, self.overwrite, self.update)


def tell_reading(reading: dict[str, Any]) -> None:
    for line in reading["summary"]:
        say(line)
    for line in reading["warnings"]:
        warn(line)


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
