"""Where a job runs: in this process, on an embedded cluster, on a scheduler, or through SLURM."""

import ipaddress
import math
import os
import ssl
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from pdgrid.engine.cluster.embedded import embedded_cluster
from pdgrid.engine.cluster.preflight import Cluster
from pdgrid.engine.cluster.processes import available_cores
from pdgrid.engine.cluster.slurm import slurm_cluster
from pdgrid.errors import InputError
from pdgrid.store.redaction import redact

if TYPE_CHECKING:
    from distributed import Client, Security

CONNECT_SECONDS = 10
_QUICK_SECONDS = 4.0
"""Work of this nominal cost ends about as soon as a cluster would have started."""


@dataclass(frozen=True)
class Tls:
    """PEM files. What is left out comes from Dask's configuration."""

    ca_file: str | None = None
    cert: str | None = None
    key: str | None = None

    def security(self, roles: tuple[str, ...] = ("client",)) -> "Security":
        from distributed import Security

        given = {"tls_ca_file": self.ca_file}
        for role in roles:
            given |= {f"tls_{role}_cert": self.cert, f"tls_{role}_key": self.key}
        given = {name: value for name, value in given.items() if value is not None}
        security = Security(require_encryption=True if given else None, **given)
        files = security.get_tls_config_for_role("client")
        for name in ("ca_file", "cert", "key"):
            if files[name] and "\n" not in files[name] and not os.path.isfile(files[name]):
                raise InputError(f"TLS {name.replace('_', ' ')}: there is no file {files[name]}")
        try:
            usable = security.get_connection_args("client")["ssl_context"] is not None
        except OSError as error:
            raise InputError(f"cannot use the TLS certificate and key: {error}") from None
        if security.require_encryption and not usable:
            raise InputError(_NEEDS_CERTIFICATE)
        return security


_NEEDS_CERTIFICATE = (
    "TLS needs the cluster's CA and a client certificate; give --tls-ca-file, --tls-cert and "
    "--tls-key, or set distributed.comm.tls in Dask's configuration"
)


@dataclass(frozen=True)
class Connection:
    """At most one of the first three is set. With none, the job's cost decides."""

    scheduler: "Client | str | None" = None
    workers: int | None = None
    slurm_jobs: int | None = None
    slurm_settings: Mapping[str, str] = field(default_factory=dict)
    tls: Tls = Tls()

    def __post_init__(self) -> None:
        if sum(v is not None for v in (self.scheduler, self.workers, self.slurm_jobs)) > 1:
            raise InputError("give only one of --workers, --scheduler and --slurm")
        if self.workers is not None and self.workers < 0:
            raise InputError(f"workers: expected 0 or more, found {self.workers}")
        if self.slurm_settings and self.slurm_jobs is None:
            raise InputError("--slurm-set needs --slurm")
        if self.tls != Tls() and self.scheduler is None and self.slurm_jobs is None:
            raise InputError("the TLS options need --scheduler or --slurm")

    @contextmanager
    def open(self, seconds: float, notify: Callable[[str], None]) -> Iterator[Cluster]:
        """The cluster for a job of that nominal cost."""
        if isinstance(self.scheduler, str):
            with joined_cluster(self.scheduler, self.tls, notify) as client:
                yield Cluster(client, notify=notify)
        elif self.slurm_jobs is not None:
            security = self.tls.security(("client", "scheduler", "worker"))
            with slurm_cluster(self.slurm_jobs, self.slurm_settings, security) as cluster:
                assert cluster.client is not None
                if warning := plain_connection_warning(cluster.client.scheduler.address):
                    notify(warning)
                yield replace(cluster, notify=notify)
        elif self.scheduler is not None or not (workers := self._embedded_workers(seconds)):
            yield Cluster(self.scheduler, notify=notify)
        else:
            with embedded_cluster(workers) as client:
                yield Cluster(client, ours=True)

    def for_copying(self, seconds: float) -> "Connection":
        """For a job that computes no cell. If it is quick, it needs no embedded workers."""
        return replace(self, workers=0) if self.workers and seconds <= _QUICK_SECONDS else self

    def _embedded_workers(self, seconds: float) -> int:
        if self.workers is not None:
            return self.workers
        useful = min(available_cores(), math.ceil(seconds)) if seconds > _QUICK_SECONDS else 0
        return useful if useful > 1 else 0


def plain_connection_warning(address: str) -> str | None:
    """What to say of an address, with its scheme, that is neither TLS nor loopback."""
    from distributed.comm.addressing import parse_address, parse_host_port

    scheme, place = parse_address(address)
    if scheme != "tcp":
        return None
    host = parse_host_port(place)[0]
    try:
        loopback = ipaddress.ip_address(host).is_loopback
    except ValueError:
        loopback = host.lower() == "localhost"
    if loopback:
        return None
    return (
        f"the connection to {host} is not encrypted: the counts cross the network in the clear, "
        "and whoever reaches the scheduler can run code on it; use TLS"
    )


@contextmanager
def joined_cluster(address: str, tls: Tls, notify: Callable[[str], None]) -> Iterator["Client"]:
    from distributed import Client
    from distributed.versions import VersionMismatchWarning

    security = tls.security()
    address = _full_address(address, security)
    if warning := plain_connection_warning(address):
        notify(warning)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", VersionMismatchWarning)  # the preflight check refuses
            client = Client(
                address, timeout=CONNECT_SECONDS, security=security, set_as_default=False
            )
    except Exception as error:  # what answers at a wrong port can make Dask raise anything
        raise InputError(_unreachable(address, error)) from None
    try:
        yield client
    finally:
        with suppress(OSError):  # a scheduler that has frozen never confirms
            client.close(timeout=2)


def _full_address(address: str, security: "Security") -> str:
    from distributed.comm.addressing import parse_host_port

    scheme, _, place = address.rpartition("://")
    scheme = scheme or ("tls" if security.require_encryption else "tcp")
    try:
        host, port = parse_host_port(place.rstrip("/"))
    except ValueError:
        host, port = "", 0
    if scheme not in ("tcp", "tls") or not host or "@" in host or not 0 < port < 2**16:
        raise InputError(
            f"scheduler: expected tcp://HOST:PORT or tls://HOST:PORT, found "
            f"{redact(f'{scheme}://{place}')!r}"
        )
    if scheme == "tcp" and security.require_encryption:
        raise InputError(f"{address} is a plain connection, but TLS is asked for; write tls://")
    if scheme == "tls" and security.get_connection_args("client")["ssl_context"] is None:
        raise InputError(_NEEDS_CERTIFICATE)
    return f"{scheme}://{place.rstrip('/')}"


def _unreachable(address: str, error: BaseException) -> str:
    cause = error
    while cause.__cause__ is not None and not isinstance(cause, ssl.SSLError):
        cause = cause.__cause__
    detail = getattr(cause, "strerror", None) or str(cause) or "no answer"
    advice = (
        "check that it runs there with TLS, and that its CA signed your certificate"
        if address.startswith("tls")
        else "check that it runs there; if it uses TLS, write tls:// and give a certificate"
    )
    return f"cannot reach a Dask scheduler at {address} ({detail}); {advice}"
