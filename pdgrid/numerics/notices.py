"""Telling whoever waits that kernels are being compiled. It loads no library."""

from collections.abc import Callable

on_compiling: set[Callable[[], None]] = set()
"""These are called whenever a kernel is not in the cache."""


def announce_compiling() -> None:
    for listener in list(on_compiling):
        listener()
