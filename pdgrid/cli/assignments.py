"""Options of the form KEY=VALUE."""

import tomllib
from collections.abc import Iterable, Mapping
from copy import deepcopy
from typing import Any

from pdgrid.errors import InputError


def pairs(texts: Iterable[str] | None, flag: str) -> dict[str, str]:
    """Each key with its value as text. Of two values for one key, the later counts."""
    found = {}
    for text in texts or ():
        key, equals, value = text.partition("=")
        if not equals or not key.strip():
            raise InputError(f"{flag}: expected KEY=VALUE, found {text!r}")
        found[key.strip()] = value.strip(" ")
    return found


def job_keys(
    texts: Iterable[str] | None, flag: str = "--set", over: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """Keys and values spelled as in a job, though a string needs no quotes.

    They are laid over the keys in `over`. A dotted key, as in `columns.grade=Rating`, sets one
    entry of a table and keeps the others.
    """
    keys = deepcopy(dict(over or {}))
    for key, text in pairs(texts, flag).items():
        *tables, last = _path(key)
        place = keys
        for name in tables:
            if place.get(name) is None:
                place[name] = {}
            if not isinstance(place[name], dict):
                raise InputError(f"{flag} {key}: {name} is {place[name]!r}, which has no keys")
            place = place[name]
        place[last] = _value(text)
    return keys


def _path(key: str) -> list[str]:
    """The parts of a dotted key. A part that holds a dot is quoted, as in TOML."""
    try:
        table: Any = tomllib.loads(f"{key} = 0")
    except tomllib.TOMLDecodeError:
        return [part.strip() for part in key.split(".")]
    parts = []
    while isinstance(table, dict) and table:
        name, table = next(iter(table.items()))
        parts.append(name)
    return parts or [key]


def _value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text
