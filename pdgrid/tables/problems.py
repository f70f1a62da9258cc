"""What turns up while a file is read: problems, warnings, remarks and rows left out.

Problems are collected, not raised one by one, so that a user can mend them all in one go.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pdgrid.errors import InputError, counted

SHOWN = 20
"""Problems of one kind that get a line each. The others get their row numbers only."""
NO_ROWS = "there are no rows of data below the header"
NO_DATA = "a row that is no data belongs in `notes`, and a total's label in `total_labels`"


def listing(items: Iterable[object], most: int = 8) -> str:
    """The first few items, and the number of the others."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def row_list(rows: Sequence[int] | pd.Series, most: int = 8) -> str:
    """Row numbers in short: `rows 2, 5-9`."""
    numbers = np.unique(rows)
    starts = np.flatnonzero(np.diff(numbers, prepend=numbers[0] - 2) > 1)
    stops = np.append(starts[1:], len(numbers))
    runs = [
        f"{numbers[a]}-{numbers[b - 1]}" if b - a > 2 else ", ".join(map(str, numbers[a:b]))
        for a, b in zip(starts[:most], stops[:most], strict=True)
    ]
    rest = f" and {len(numbers) - starts[most]:,} more" if len(starts) > most else ""
    return ("row " if len(numbers) == 1 else "rows ") + ", ".join(runs) + rest


def _place(record: Any) -> str:
    """Where a record stands: its row, on each of two sheets, and its column in a wide table."""
    other, under = getattr(record, "other_row", record.row), getattr(record, "under", "")
    place = f"row {record.row}" if other == record.row else f"rows {record.row} and {other}"
    if (like := getattr(record, "weight", 1) - 1) > 0:
        place += f" and {like:,} more like it"
    return f"{place}, under {under}" if under else place


class Refusal(InputError):
    choices: Sequence[dict[str, Any]] = ()


@dataclass
class Findings:
    source: str
    alone: bool = True
    """Whether the file is the job's only one."""
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    left_out: list[dict[str, Any]] = field(default_factory=list)
    unusable: dict[str, str] = field(default_factory=dict)
    """Why `pd`, `ead` or `transitions` cannot be had, where the counts do not depend on it."""
    facts: dict[str, Any] = field(default_factory=dict)
    """Further entries for `Book.reading`."""
    cohorts: pd.DataFrame | None = None
    """`Book.cohorts`, before grades are merged."""
    declared: dict[str, Any] = field(default_factory=dict)
    """The keys that were proposed, where the job leaves them open."""
    choices: list[dict[str, Any]] = field(default_factory=list)
    """Keys that may resolve a problem, but are too uncertain to be given as advice."""
    understood: str = ""
    """How the columns were taken. It ends a refusal, since it is often the cause."""

    def refuse_rows(
        self, records: pd.DataFrame, describe: Callable[[Any], str], advice: str = ""
    ) -> None:
        """Note a problem with each of the records, and once what to do about it."""
        if records.empty:
            return
        records = records.sort_values("row", kind="stable")
        lines = [f"{_place(r)}: {describe(r)}" for r in records.head(SHOWN).itertuples()]
        if len(records) > SHOWN:
            lines.append(f"likewise {row_list(records['row'].iloc[SHOWN:], most=200)}")
        self.refuse(lines, advice)

    def refuse(self, lines: list[str], advice: str = "") -> None:
        """Note problems of one kind, and once what to do about them."""
        if len(lines) > SHOWN + 1:
            lines = [*lines[:SHOWN], f"and {len(lines) - SHOWN:,} more of this kind"]
        if lines:
            self.problems += [*lines[:-1], f"{lines[-1]}; {advice}" if advice else lines[-1]]

    def warn(self, line: str) -> None:
        self.warnings.append(line)

    def stop(self, line: str, advice: str = "") -> None:
        """Refuse the file now, since nothing further can be read."""
        self.refuse([line], advice)
        self.raise_problems()

    def declare(self, key: str, labels: Iterable[str]) -> None:
        """Add to a proposed key that lists labels."""
        self.declared[key] = list(dict.fromkeys([*self.declared.get(key, ()), *labels]))

    def leave_out(self, records: pd.DataFrame, reason: str, labels: Iterable[str] = ()) -> None:
        if not records.empty:
            count = records["weight"].sum() if "weight" in records else records["row"].nunique()
            self.left_out.append(
                {
                    "reason": reason,
                    "labels": listing(labels),
                    "count": int(count),
                    "rows": row_list(records["row"]),
                }
            )

    def warn_of_loss(self, records: pd.DataFrame, reason: str) -> None:
        """Give the counts of records that are left out, if they have any."""
        obligors, defaults = (records.get(role, pd.Series()) for role in ("obligors", "defaults"))
        if obligors.sum() > 0 or defaults.sum() > 0:
            counts = [
                counted(int(values.sum()), noun)
                for values, noun in ((obligors, "obligor"), (defaults, "default"))
                if values.notna().any()
            ]
            rows = row_list(records["row"], 3)
            if np.any(records.get("weight", 1) > 1):
                rows += " and others like them"
            self.warnings.append(f"left out as {reason}: {' with '.join(counts)} ({rows})")

    def need_rows(self, records: pd.DataFrame, fault: str = "") -> pd.DataFrame:
        if records.empty:
            self.raise_problems()
            reasons = "; ".join(entry["reason"] for entry in self.left_out)
            self.stop(fault or f"every row is left out ({reasons})")
        return records

    def raise_problems(self) -> None:
        if len(self.problems) == 1:
            lines = [f"{self.source}: {self.problems[0]}"]
        elif self.problems:
            lines = [f"{self.source} cannot be used:", *(f"  {line}" for line in self.problems)]
        else:
            return
        error = Refusal("\n".join([*lines, self.understood]).rstrip())
        error.choices = self.choices
        raise error
