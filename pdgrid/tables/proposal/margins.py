"""Which rows are notes, and which labels are those of totals."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pdgrid.tables.grades import scales
from pdgrid.tables.grades.scales import (
    INVESTMENT,
    SPECULATIVE,
    TOTAL,
    looks_like_grade,
    may_be_total,
)
from pdgrid.tables.options import Summary
from pdgrid.tables.problems import Findings, listing, row_list
from pdgrid.tables.proposal.titles import check_notes
from pdgrid.tables.reading import Reading
from pdgrid.tables.rows.keys import AXES, blanks_and_totals, keyed
from pdgrid.tables.rows.notes import row_texts
from pdgrid.tables.sources.columns import in_any, in_portfolio, positions
from pdgrid.tables.values import years
from pdgrid.tables.values.numbers import is_number
from pdgrid.tables.values.text_columns import distinct, each
from pdgrid.tables.values.texts import MERGED, grade_label, label, quote

_STATISTIC = re.compile(
    r"(?:weighted )?(?:average|avg\.?|mean)|median|min(?:imum)?|max(?:imum)?|standard deviation",
    re.IGNORECASE,
)
_NOTE = re.compile(
    r"(?:data )?(?:sources?|notes?|quelle|footnotes?)(?: ?\d? ?:|$)|[*†‡©#]+(?: |$)|[¹²³]|```",
    re.IGNORECASE,
)
Rule = Callable[[str], bool]
Totals = dict[Summary, list[str]]


def _is_no_note(text: str) -> bool:
    return text not in ("", MERGED) and len(text) < 100 and not _NOTE.match(text)


def _has_likely_key(
    rows: pd.DataFrame, data: pd.DataFrame, keys: Mapping[int, Rule]
) -> NDArray[np.bool_]:
    found = np.zeros(len(rows), bool)
    for column, is_likely in keys.items():
        seen = set(distinct(data[column]))
        likely = [t for t in distinct(rows[column]) if label(t) and (t in seen or is_likely(t))]
        found |= rows[column].isin(likely).to_numpy()
    return found


def likely_notes(
    cells: pd.DataFrame,
    keys: Mapping[int, Rule],
    measures: Sequence[int],
    is_value: Rule,
    findings: Findings,
) -> list[str]:
    """The rows that are text: those that start like a note, or have no value and no likely key.

    `keys` tells, for each column of labels, whether a text is likely to be one of them. A row with
    such a label stays even if its `measures` are blank, so that the blanks are reported.
    """
    values = sum((each(cells[c], is_value) for c in measures), np.zeros(len(cells), np.int16))
    if not (suspect := (values < len(measures)) | cells["overlong"].to_numpy()).any():
        return []
    rows, columns = cells[suspect], positions(cells)
    firsts = [next(filter(label, row), "") for row in rows[columns].to_numpy(object)]
    labels = {text for column in keys for text in distinct(cells[column][~suspect])}
    marked = np.array([bool(_NOTE.match(text)) and text not in labels for text in firsts])
    empty = (values[suspect] == 0) & ~_has_likely_key(rows, cells[values > 0], keys)
    notes = rows.assign(text=firsts, marked=marked)[marked | empty]
    if figures := [text for c in measures for text in notes[c] if is_number(text)]:
        where = row_list(notes["row"][in_any(notes, measures, is_number)])
        findings.warn(f"left out as notes: {where}, with the figures {listing(figures)}")
    # Unmarked text above the last row of data may name a section, which cannot be ignored.
    last = cells["row"][values > 0].drop(notes.index, errors="ignore").max()
    broad = [t for t in notes["text"] if INVESTMENT.fullmatch(t) or SPECULATIVE.fullmatch(t)]
    findings.refuse_rows(
        notes[(notes["row"] < last) & ~notes["marked"] & ~notes["text"].isin(broad)],
        lambda record: f"{quote(record.text)} stands inside the table and has no figures",
        "if it heads a section, put it in a column of its own; otherwise delete the row",
    )
    return row_texts(notes).tolist()


def notes_of(cells: pd.DataFrame, reading: Reading) -> list[str]:
    layout, named = reading.layout, reading.options.named_grades()
    likely: dict[str, Rule] = {
        "year": years.is_period,
        "grade": lambda text: grade_label(text) in named or looks_like_grade(grade_label(text)),
        "order": is_number,
    }
    roles = {column: role for role, columns in layout.label_keys.items() for column in columns}
    keys = {column: likely.get(role, lambda _: False) for column, role in roles.items()}
    measures = layout.measure_columns
    if not measures or (layout.shape == "history" and not layout.across):
        measures = [max(keys)]  # An outcome may be any word. It is rightmost, and a note is not.
    is_value = _is_no_note if layout.shape in ("obligors", "history") else is_number
    notes = likely_notes(cells, keys, measures, is_value, reading)
    if layout.shape != "history":
        check_notes(notes, reading)
    reading.declare("notes", [*reading.options.notes, *notes])
    return notes


def _true_totals(cells: pd.DataFrame, found: Totals, reading: Reading) -> Totals:
    """`All` and `Total Return` are portfolios if they have years and grades of their own.

    Of a name that is joined from several columns, any part such as `All` makes a total.
    """
    joined, trial = len(reading.layout.keys.get("portfolio", ())) > 1, replace(reading)
    trial.assume(total_labels=found)
    if joined:
        parts = list(filter(TOTAL.fullmatch, found["portfolio"]))
        trial.assume(total_labels=found | {"portfolio": parts})
    records = keyed(cells, trial)
    if joined:
        names = list(filter(may_be_total, distinct(records["portfolio"])))
        trial.assume(total_labels=found | {"portfolio": names})
    blank, said = blanks_and_totals(records, trial.options)
    if said["portfolio"].any():
        keyless = blank["year"] | said["year"] | blank["grade"] | said["grade"]
        own = in_portfolio(records, ~keyless)
        bare = each(records["portfolio"], TOTAL.fullmatch if joined else scales.is_plain_total)
        said["portfolio"] &= (bare | ~own) & ~said["portfolio"].all()
    return found | {
        a: distinct(records[a][rows]) if a in records else [] for a, rows in said.items()
    }


def propose_totals(cells: pd.DataFrame, reading: Reading) -> None:
    texts = {
        role: {
            text
            for column in reading.layout.keys.get(role, ())
            for text in cells[column].cat.categories
        }
        | set(reading.layout.groups if reading.layout.across == role else ())
        for role in (*AXES, "month")
    }
    grades = set(map(grade_label, texts["grade"])) - reading.options.named_grades()
    if all(INVESTMENT.fullmatch(name) or SPECULATIVE.fullmatch(name) for name in texts["grade"]):
        grades = set()  # They are subtotals only beside finer grades.
    found: Totals = {
        "portfolio": sorted(filter(may_be_total, texts["portfolio"])),
        "year": sorted(filter(may_be_total, texts["year"])),
        "grade": sorted(filter(may_be_total, grades)),
        "investment": sorted(filter(INVESTMENT.fullmatch, grades)),
        "speculative": sorted(filter(SPECULATIVE.fullmatch, grades)),
        "statistic": sorted(filter(_STATISTIC.fullmatch, texts["year"] or texts["month"])),
    }
    if any(found[axis] for axis in AXES):
        found = _true_totals(cells, found, reading)
    known = reading.options.total_labels
    found = {kind: list(dict.fromkeys([*known.get(kind, ()), *new])) for kind, new in found.items()}
    reading.propose(total_labels={kind: own for kind, own in found.items() if own})
