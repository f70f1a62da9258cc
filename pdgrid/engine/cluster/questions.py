"""Asking a cluster something, with a time limit and with its faults put into words."""

import asyncio
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from pdgrid.errors import InputError

if TYPE_CHECKING:
    from distributed import Client

ANSWER_SECONDS = 60
"""How long a scheduler may take over a question before it counts as lost."""


@contextmanager
def cluster_errors(client: "Client") -> Iterator[None]:
    """Put the ways in which a cluster breaks into words."""
    from distributed import KilledWorker

    address = client.scheduler.address if client.scheduler else "its address"
    lost = f"lost the connection to the scheduler at {address}"
    if client.status != "running":
        raise InputError(lost)
    try:
        yield
    except KilledWorker:
        raise InputError(
            "several workers in turn died on the same task; they may be short of memory"
        ) from None
    except CancelledError:
        raise InputError(f"{lost}, or it dropped the job's tasks") from None
    except Exception as error:
        if isinstance(error, OSError) or client.status != "running":
            raise InputError(lost) from None
        raise


def ask(client: "Client", question: Callable[[], Any], seconds: float = ANSWER_SECONDS) -> Any:
    """Call a method of the client with a time limit, which few of them have themselves."""

    async def answer() -> Any:
        return await question()  # on the client's own event loop, its methods are coroutines

    return client.sync(answer, callback_timeout=seconds)


def ask_in_background(client: "Client", question: Callable[[], Any]) -> Future[Any]:
    """The same without waiting. To cancel the future is to give up on the answer."""

    async def answer() -> Any:
        return await question()

    loop: Any = client.loop
    return asyncio.run_coroutine_threadsafe(answer(), loop.asyncio_loop)
