"""Several files as one book. Each is read with its own keys, and none may repeat another."""

from pathlib import Path
from typing import Any

import pandas as pd

from pdgrid.errors import InputError, suggest
from pdgrid.tables import stages
from pdgrid.tables.book import UNNAMED, Book
from pdgrid.tables.options import DataFile, ReadOptions
from pdgrid.tables.scale import Scale

_SUMMED = ("obligors", "defaults", "scale_count", "inversion_count")
_SPLITS = ("scores", "transitions", "cohorts")
_JOINED = ("summary", "remarks", "unused_columns", "scales", "left_out", "inversions")


def _scales(books: list[Book], names: list[str]) -> dict[str, Scale]:
    scales: dict[str, Scale] = {}
    holders: dict[tuple[str, int], str] = {}
    for book, name in zip(books, names, strict=True):
        for portfolio in book.portfolios:
            for year in portfolio.years.tolist():
                if other := holders.get((portfolio.name, year)):
                    advice = "keep it in one, as with `where`"
                    if portfolio.name == UNNAMED:
                        advice = "give each file its own portfolio_name"
                    raise InputError(
                        f"{other} and {name} both hold the year {year} of the portfolio "
                        f"{portfolio.name!r}; {advice}"
                    )
                holders[portfolio.name, year] = name
            earlier = scales.get(portfolio.name)
            scales[portfolio.name] = earlier.merged(portfolio.scale) if earlier else portfolio.scale
    if len({year == 0 for _, year in holders}) > 1:
        raise InputError(f"of {', '.join(names)}, some have years and some have none")
    return scales


def _reading(books: list[Book], names: list[str], scales: dict[str, Scale]) -> dict[str, Any]:
    readings = [book.reading for book in books]
    pairs = list(zip(names, readings, strict=True))
    reading = {key: sum(own[key] for own in readings) for key in _SUMMED}
    reading |= {key: [entry for own in readings for entry in own[key]] for key in _JOINED}
    return reading | {
        "source": {"name": ", ".join(names), "format": "several files"},
        "shape": ", ".join(own["shape"] for own in readings),
        "header_row": 0,
        "columns": {},
        "portfolio_count": len(scales),
        "years": sorted({year for own in readings for year in own["years"]}),
        "warnings": [f"{name}: {line}" for name, own in pairs for line in own["warnings"]],
        "unusable": {key: why for own in readings for key, why in own.get("unusable", {}).items()},
        "declared_grades": {name: list(s) for name, s in scales.items() if s.declared},
        "transition_grades": {name: list(s) for name, s in scales.items() if not s.declared},
        "declaration": {"data": [{"path": name, **own["declaration"]} for name, own in pairs]},
    }


def _joined(books: list[Book], name: str) -> pd.DataFrame | None:
    if not (frames := [frame for book in books if (frame := getattr(book, name)) is not None]):
        return None
    return pd.concat(frames).sort_values(["portfolio", "year"], kind="stable", ignore_index=True)


def read(files: list[DataFile], options: ReadOptions) -> Book:
    books, names = [], [Path(file.path).name for file in files]
    for file in files:
        own = {key: getattr(file, key) for key in file.model_fields_set - {"path"}}
        books.append(stages.read(file.path, options.model_copy(update=own), alone=False))
    scales = _scales(books, names)
    for name in options.declared_grades() if isinstance(options.grades, dict) else ():
        if name not in scales:
            raise InputError(f"grades: no portfolio {name!r}; {suggest(name, scales)}")
    reading = _reading(books, names, scales)
    counts = pd.concat([book.to_frame() for book in books], ignore_index=True)
    if "ead" in counts and counts["ead"].isna().any():
        counts = counts.drop(columns="ead")
        reading["unusable"]["ead"] = "only some of the files have exposures"
        reading["warnings"].append(f"the ead column is not used: {reading['unusable']['ead']}")
    book = Book.from_frame(counts, {name: list(scale) for name, scale in scales.items()}, reading)
    return Book(book.portfolios, reading, *(_joined(books, name) for name in _SPLITS))
