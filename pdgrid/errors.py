"""The ways in which pdgrid says no."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches

COLLAPSED = "weights collapsed"
"""How a warning starts when the cell's numbers are noise."""
BROKE_DOWN, IMPOSSIBLE_PD = "the computation broke down", "the computation gave a PD outside (0, 1]"
PROGRAM_FAULTS = (BROKE_DOWN, IMPOSSIBLE_PD)
"""How a failed cell's reason starts when the fault is not in its counts, so `run` tries again."""


class InputError(ValueError):
    """A job, file, store or argument cannot be used. The command line exits with status 2."""


class DamagedStore(InputError):
    """A store that is ours, but does not hold what was written to it."""


class CellFailure(Exception):
    """One cell has no answer. It is marked `failed` with this reason, and the others go on."""


class Cancelled(Exception):
    """A job was asked to stop, and can be resumed. The command line exits with status 3."""


@contextmanager
def within(place: str) -> Iterator[None]:
    """Put the name of a file or key in front of an InputError's message."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def suggest(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or the first few."""
    names = list(known)
    folded = {candidate.casefold(): candidate for candidate in names}
    if nearest := get_close_matches(name.casefold(), folded, n=1):
        return f"did you mean {folded[nearest[0]]!r}?"
    return "choose from " + ", ".join(map(repr, names[:12])) + (", ..." if names[12:] else "")


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def and_more(names: Sequence[str]) -> str:
    """The first name, and how many others there are."""
    return f"{names[0]} and {len(names) - 1:,} more" if len(names) > 1 else names[0]
