"""Telling whoever watches how far a long loop is, without passing a callback down to it."""

from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")
watcher: ContextVar[Callable[[int, int], None] | None] = ContextVar("watcher", default=None)
"""It is told the number done and the number in all."""


def tracked(items: Iterable[Item], total: int) -> Iterator[Item]:
    tell = watcher.get()
    for done, item in enumerate(items, 1):
        yield item
        if tell:
            tell(done, total)
