"""The cells of one transition matrix as counts, whether they are written as counts or as shares."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api.types import union_categoricals

from pdgrid.tables import limits
from pdgrid.tables.checks.agreement import of_role
from pdgrid.tables.checks.totals import ADVICE
from pdgrid.tables.grades import buckets
from pdgrid.tables.layout import RATES_ALONE
from pdgrid.tables.options import ReadOptions
from pdgrid.tables.problems import Findings
from pdgrid.tables.proposal import matrix as proposal
from pdgrid.tables.reading import Reading
from pdgrid.tables.values import numbers, rates
from pdgrid.tables.values.measures import count_reader
from pdgrid.tables.values.rates import Floats
from pdgrid.tables.values.text_columns import distinct, each
from pdgrid.tables.values.texts import quote


class Figures(NamedTuple):
    records: pd.DataFrame
    """With `obligors` and `defaults`, unless there are shares alone."""
    moves: pd.DataFrame
    """The counts by record and end, NaN where rounding hides one; or the shares' text."""
    shares_alone: bool = False


def _texts(records: pd.DataFrame, roles: list[str]) -> pd.Series:
    """The cells of some columns, one column below the other."""
    return pd.Series(union_categoricals([records[f"{role}_text"] for role in roles]))


def _as_counts(texts: pd.Series, rows: int, reading: Reading) -> Floats:
    """An array of rows by columns, with NaN for what is no count."""
    quiet = replace(reading, warnings=[], remarks=[])
    values = each(texts, count_reader(distinct(texts), quiet), float)
    return np.where((values % 1 == 0) & (values >= 0), values, np.nan).reshape(-1, rows).T


def _refuse_unread(
    records: pd.DataFrame, unread: NDArray[np.bool_], ends: dict[str, str], findings: Findings
) -> None:
    for (role, name), mask in zip(ends.items(), unread.T, strict=True):
        findings.refuse_rows(
            records.assign(text=records[f"{role}_text"], under=name)[mask & records["graded"]],
            lambda r: f"{quote(r.text)} is no count or share of obligors",
        )


def _from_shares(
    records: pd.DataFrame,
    bounds: tuple[Floats, Floats],
    in_default: NDArray[np.bool_],
    complete: NDArray[np.bool_],
    findings: Findings,
) -> tuple[Floats, Floats]:
    """The counts and the defaults that the shares' rounding and the row's size leave."""
    least, most = bounds
    size = records["obligors"].to_numpy()[:, None]
    possible = (least <= most).all(axis=1) & (least.sum(axis=1) <= size[:, 0])
    others_least, others_most = (b.sum(axis=1, keepdims=True) - b for b in bounds)
    least = np.where(complete[:, None], np.maximum(least, size - others_most), least)
    most = np.minimum(most, size - others_least)
    possible &= (least <= most).all(axis=1)
    rows = records.assign(
        least=least[:, in_default].sum(axis=1), most=most[:, in_default].sum(axis=1)
    )
    findings.refuse_rows(
        rows[rows["graded"] & ~possible],
        lambda r: (
            f"the shares of grade {r.grade} give no whole numbers of its {r.obligors:,.0f} obligors"
        ),
        "give the matrix in counts; an average over years, or one adjusted for withdrawals, has "
        "none",
    )
    findings.refuse_rows(
        rows[rows["graded"] & possible & (rows["least"] < rows["most"])],
        lambda r: (
            f"grade {r.grade} may have anything from {r.least:,.0f} to {r.most:,.0f} defaults"
        ),
        f"give the matrix in counts, or the shares with more digits; {rates.ZEROS}",
    )
    defaults = rows["least"].where(possible & (rows["least"] == rows["most"])).to_numpy()
    return np.where(least == most, least, np.nan), defaults


def read_figures(
    records: pd.DataFrame, ends: dict[str, str], kinds: dict[str, int], reading: Reading
) -> Figures:
    """`ends` gives the label of each of the records' columns of cells."""
    graded, rows = records["graded"].to_numpy(), len(records)
    obligors, totals = (of_role(reading.layout, role) for role in ("obligors", "total"))
    sizes = {
        name: _as_counts(records[f"{role}_text"], rows, reading)[:, 0]
        for role in reading.group
        if (name := (obligors | totals).get(role))
    }
    sums = list(totals.values())
    own_sizes = {name: size[graded] for name, size in sizes.items()}
    if not reading.strict:
        cells = pd.DataFrame({name: records[f"{r}_text"][graded] for r, name in ends.items()})
        side = distinct(records["grade"])
        known = proposal.known_ends(cells, side, kinds, own_sizes, reading)
        ends = {role: name for role, name in ends.items() if name in known}
    texts, names = _texts(records, list(ends)), list(ends.values())
    blank = each(texts, numbers.is_blank).reshape(-1, rows).T
    counts = np.where(blank, 0, _as_counts(texts, rows, reading))
    shares = np.where(blank, 0, rates.rate_values(texts, reading.options).reshape(-1, rows).T)
    unit: Any = reading.options.matrix_unit
    if not isinstance(unit, str):
        said = [*reading.layout.titles[-2:], reading.names[reading.layout.keys["grade"][0]]]
        said += [text for text in distinct(texts) if text.endswith("%")]
        unit = proposal.unit_of(shares[graded], counts[graded], own_sizes, said, reading)
        reading.declared.setdefault("matrix_unit", []).append(unit)
    in_default = np.array([kinds[name] == buckets.DEFAULTED for name in names])
    if unit == "count":
        _refuse_unread(records, np.isnan(counts) | (counts > limits.COUNT), ends, reading)
        size = _sizes(records, counts, in_default, sizes, sums, blank, reading)
        records = records.assign(obligors=size, defaults=counts[:, in_default].sum(axis=1))
        return Figures(records, pd.DataFrame(counts, records.index, names))
    _refuse_unread(records, ~(shares >= 0), ends, reading)
    if not reading.strict:
        sums = proposal.true_totals(sums, own_sizes, unit, reading)
    sizes = {name: size for name, size in sizes.items() if name not in sums}
    if not sizes:
        return Figures(records, records[[f"{r}_text" for r in ends]].set_axis(names, axis=1), True)
    name, size = next(iter(sizes.items()))
    records = records.assign(obligors=size)
    reading.refuse_rows(records[graded & np.isnan(size)], lambda _: f"{name!r} is no count")
    bounds = rates.counts_behind(texts, np.tile(size, len(names)), unit, reading.options)
    least, most = (np.where(blank, 0, bound.reshape(-1, rows).T) for bound in bounds)
    complete = most.sum(axis=1) >= size
    moves, defaults = _from_shares(records, (least, most), in_default, complete, reading)
    reading.remarks.append(f"Counts are worked out from the shares ({unit}) and {name!r}")
    records = records.assign(defaults=np.where(records["summed"] == 0, defaults, np.nan))
    return Figures(records, pd.DataFrame(moves, records.index, names))


def _sizes(
    records: pd.DataFrame,
    counts: Floats,
    in_default: NDArray[np.bool_],
    sizes: dict[str, Floats],
    totals: list[str],
    blank: NDArray[np.bool_],
    reading: Reading,
) -> Floats:
    """Each row's obligors. A column of obligors may hold leavers that the matrix omits."""
    sums, graded = counts.sum(axis=1), records["graded"].to_numpy()
    obligors, confirmed = sums, np.zeros(len(sums), bool)
    for name, size in sizes.items():
        is_total = name in totals
        of_which = (size == counts[:, ~in_default].sum(axis=1))[graded].all()
        if of_which and not is_total:
            return size
        wrong = (size != sums) if is_total else (size < sums)
        if reading.options.totals == "check":
            reading.refuse_rows(
                records.assign(size=size, found=sums)[graded & wrong & ~np.isnan(size + sums)],
                lambda r: f"{name!r} is {r.size:,.0f}, but the row's cells sum to {r.found:,.0f}",  # noqa: B023
                ADVICE,
            )
        obligors = obligors if is_total else np.fmax(size, obligors)
        confirmed |= size == sums
    if not reading.options.matrix_unit:
        proposal.check_short_rows(sums[graded], obligors[graded], counts.shape[1], reading)
    if reading.options.blank_counts != "zero":
        reading.refuse_rows(
            records[graded & blank.any(axis=1) & ~confirmed],
            lambda _: "a cell is blank, and no total shows that it is zero",
            'fill it in, or set blank_counts = "zero"',
        )
    return obligors


def check_shares(shares: list[Figures], counts: list[Figures], reading: Reading) -> None:
    """Each matrix of shares must be one of the matrices of counts over its rows' obligors."""
    if not counts:
        reading.refuse(
            [
                f"the transition matrix holds shares alone, as its rows' sums or its title show. "
                f"{RATES_ALONE}"
            ],
            "add a column of obligors or name it with columns.obligors, or set "
            'matrix_unit = "count" if the cells do count them',
        )
        return
    for figures in shares:
        rows = figures.records[figures.records["graded"]]
        if any(_repeats(rows, figures.moves, other, reading.options) for other in counts):
            reading.leave_out(figures.records, "shares, checked against the counts")
        elif reading.options.totals == "ignore":
            reading.leave_out(figures.records, "shares")
        else:
            reading.refuse_rows(
                rows.head(1),
                lambda _: "the shares from here on are not those of the counts",
                ADVICE,
            )


def _repeats(
    rows: pd.DataFrame, texts: pd.DataFrame, counts: Figures, options: ReadOptions
) -> bool:
    own = counts.records[counts.records["graded"]]
    if own["grade"].tolist() != rows["grade"].tolist() or list(texts) != list(counts.moves):
        return False
    shares = counts.moves.loc[own.index].div(own["obligors"].where(own["obligors"] > 0), axis=0)
    cells = pd.Series(union_categoricals([texts.loc[rows.index, name] for name in texts]))
    return not rates.disagreeing(cells, shares.to_numpy().T.ravel(), options).any()
