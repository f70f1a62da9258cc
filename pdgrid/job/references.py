"""A `reference` that is a file, or the data's own PDs, as PDs by grade for each portfolio."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pdgrid.errors import InputError, within
from pdgrid.job.side_files import SideFiles, names_a_file, read_toml
from pdgrid.tables.book import Book, Portfolio
from pdgrid.tables.problems import listing

Pds = dict[str, float]
STAND_IN = {"best": 0.001, "worst": 0.1}
"""Takes a reference's place while the other keys are checked, until the data have been read."""


@dataclass(frozen=True)
class MasterScales:
    """The scales of one table. Which of them a portfolio takes depends on its grades."""

    file: str
    scales: Mapping[str, Pds]

    def only(self, name: str) -> "MasterScales":
        if not (found := self._named(name)):
            names = listing(map(repr, filter(None, self.scales))) or "one without a name"
            raise InputError(f"{self.file} has no scale {name!r}, only {names}")
        return MasterScales(self.file, {own: self.scales[own] for own in found})

    def pds_of(self, portfolio: Portfolio) -> Pds:
        """The scale that has its name, or else the one that has all its grades."""
        grades = portfolio.with_declared_grades().grades
        names = self._named(portfolio.name) or list(self.scales)
        lacking = {n: [g for g in grades if g not in self.scales[n]] for n in names}
        if not (fitting := [name for name in names if not lacking[name]]):
            nearest = min(names, key=lambda name: len(lacking[name]))
            raise InputError(
                f"{self.file} has no PD for grade {listing(map(repr, lacking[nearest]))}, only "
                f"for {listing(map(repr, self.scales[nearest]), 25)}"
            )
        if len({tuple(self.scales[name][g] for g in grades) for name in fitting}) > 1:
            raise InputError(
                f"the scales {listing(map(repr, fitting))} of {self.file} all have its grades; "
                f'choose one, as in reference = {{file = "{self.file}", scale = "{fitting[0]}"}}'
            )
        pds = self.scales[fitting[0]]
        for grade in (grade for grade in grades if not pds[grade]):
            raise InputError(f"{self.file} gives grade {grade!r} a PD of 0; give it a positive one")
        return {grade: value for grade, value in pds.items() if value}

    def _named(self, wanted: str) -> list[str]:
        """A name is made of a scale's labels and its header, and `PD Banks` is that of Banks."""

        def parts(name: str) -> set[str]:
            own = {name.casefold(), *name.casefold().split(", ")}
            return own | {re.sub(r"^pd[ _]|[ _]pd$", "", part) for part in own}

        return [name for name in self.scales if wanted.casefold() in parts(name)]


class OwnPds:
    """The data's `pd` column: each grade's mean over the obligors of its last year."""

    @staticmethod
    def by_portfolio(book: Book) -> dict[str, Pds]:
        if book.scores is None:
            why = book.reading.get("unusable", {}).get("pd", "the data have no pd column")
            raise InputError(f'"data" takes the PDs from the data, but {why}')
        rows = book.scores[book.scores["obligors"] > 0]
        last = rows.groupby(["portfolio", "grade"], observed=True)["year"].transform("max")
        found: dict[str, Pds] = {portfolio.name: {} for portfolio in book.portfolios}
        for key, own in rows[rows["year"] == last].groupby(["portfolio", "grade"], observed=True):
            mean = np.average(own["pd"], weights=own["obligors"])
            found[str(key[0])][str(key[1])] = float(f"{mean:.12g}")
        return found


def read_reference(value: Any, key: str, files: SideFiles) -> Any:
    """A file's contents, or what awaits the data. Any other value is left to the key's check."""
    if isinstance(value, pd.Series):
        return value.to_dict()
    if isinstance(value, str) and value == "data":
        return OwnPds()
    if not names_a_file(value):
        return value
    file = files.named(value)
    options, scale = file.options("file", "scale"), file.keys.get("scale")
    if file.is_toml:
        if file.keys:
            raise InputError(f"{file.name} is TOML, so it takes no keys beside `file`")
        return files.contents(key, file, lambda: read_toml(file.source, "reference"))
    from pdgrid.tables.by_grade.master_scales import read_master_scales

    scales = files.contents(key, file, lambda: read_master_scales(file.source, options))
    found = MasterScales(file.name, scales)
    return found if scale is None else found.only(str(scale))


def awaits_data(table: Any) -> bool:
    return isinstance(table, Mapping) and isinstance(table.get("reference"), MasterScales | OwnPds)


def with_stand_ins(table: Mapping[str, Any]) -> dict[str, Any]:
    """A calibration's keys in a form that can be checked without the data."""
    keys = {**table, "reference": STAND_IN} if awaits_data(table) else dict(table)
    if isinstance(tables := table.get("portfolio"), Mapping):
        keys["portfolio"] = {
            name: {**own, "reference": STAND_IN} if awaits_data(own) else own
            for name, own in tables.items()
        }
    return keys


def with_references(table: Mapping[str, Any], book: Book) -> dict[str, Any]:
    """A calibration's keys with PDs by grade as each portfolio's reference."""
    keys, tables = dict(table), dict(table.get("portfolio", {}))
    chosen = set(table.get("portfolios") or book.grade_order)
    shared, own_pds = None, dict[str, Pds]()
    for portfolio in (p for p in book.portfolios if p.name in chosen):
        own = tables.get(portfolio.name, {})
        source = own.get("reference", table.get("reference"))
        if isinstance(source, OwnPds):
            own_pds = own_pds or source.by_portfolio(book)
            pds = {
                g: own_pds[portfolio.name].get(g) for g in portfolio.with_declared_grades().grades
            }
            if lacking := [repr(grade) for grade, value in pds.items() if value is None]:
                raise InputError(
                    f"portfolio {portfolio.name!r}: grade {listing(lacking)} has no obligors, so "
                    "the data give it no PD; use a master scale"
                )
        elif isinstance(source, MasterScales):
            with within(f"portfolio {portfolio.name!r}"):
                pds = dict(source.pds_of(portfolio))
        else:
            continue
        if "reference" not in own:
            shared = shared or pds
        if "reference" in own or pds != shared:
            tables[portfolio.name] = {**own, "reference": pds}
    if awaits_data(table):
        if shared is None:
            raise InputError("every portfolio has a reference of its own; remove this one")
        keys["reference"] = shared
    return keys | {"portfolio": tables}
