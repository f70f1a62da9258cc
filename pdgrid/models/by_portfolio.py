"""Settings by portfolio, as plain tables.

A calibration's `portfolios` chooses some, and its `portfolio.NAME` tables hold the keys in which
one differs from the rest. `Method.for_portfolio` gives the same as a checked method. Readers that
must start without the numerical libraries ask here.
"""

from collections.abc import Collection, Mapping
from typing import Any

BOOK_KEYS = ("portfolios", "portfolio")
"""The keys that speak of a book. The settings of a single portfolio never have them."""


def covers(settings: Mapping[str, Any], portfolio: str) -> bool:
    return settings.get("portfolios") is None or portfolio in settings["portfolios"]


def settings_for(settings: Mapping[str, Any], portfolio: str) -> dict[str, Any]:
    """One portfolio's settings, from a calibration's as a store records them."""
    return shared_keys(settings) | settings.get("portfolio", {}).get(portfolio, {})


def shared_keys(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in settings.items() if key not in BOOK_KEYS}


def inherited(shared: Mapping[str, Any], own: Any, flags: Collection[str]) -> dict[str, Any]:
    """The calibration's keys with a portfolio's own in their place.

    TOML has no null, so `false` takes a key back to its default, unless it is one of the `flags`.
    """
    if not isinstance(own, Mapping):
        raise ValueError(f"expected a table with keys such as floor = 0.0001, found {own!r}")
    for key in ("method", *BOOK_KEYS):
        if key in own:
            raise ValueError(
                f"{key} is no key of a single portfolio; for another method, add a calibration "
                "and choose its portfolios"
            )
    keys = {**shared, **own}
    if all(isinstance(table.get("margin"), Mapping) for table in (shared, own)):
        keys["margin"] = {**shared["margin"], **own["margin"]}
    return {key: value for key, value in keys.items() if own.get(key) is not False or key in flags}
