"""Random books, written in random shapes and dialects, must read back exactly."""

import csv
import io
import random

import pytest

SCALES = [
    ["AAA", "AA+", "AA-", "A", "BBB", "BB-", "B", "CCC/C"],
    ["Aaa", "Aa2", "A1", "Baa3", "Ba1", "B2", "Caa-C"],
    [str(number) for number in range(1, 13)],
    [f"G{number:02}" for number in range(1, 13)],
    list("ABCDEFG"),
    ["0.00 to <0.15", "0.15 to <0.25", "0.25 to <2.50", "2.50 to <10.00", "10.00 to <100.00"],
]
PORTFOLIOS = ["NA", "007", "Crédit, PME", 'The "large" ones', "a;b", "Retail"]
NAMES = {
    "portfolio": ["portfolio", "Segment"],
    "year": ["year", "Cohort"],
    "grade": ["GRADE", "Rating"],
    "obligors": ["obligors", "Number of obligors", "Performing at start"],
    "defaults": ["defaults", "No. of defaults"],
}


def random_book(draw, largest):
    scale = draw.choice(SCALES)
    years = sorted(draw.sample(range(1990, 2025), draw.randint(2, 3)))
    book = {}
    for portfolio in sorted(draw.sample(PORTFOLIOS, draw.randint(1, 2))):
        for year in years:
            for grade in scale:
                obligors = draw.randint(1, draw.choice([5, largest]))
                book[portfolio, year, grade] = obligors, draw.randint(0, obligors // 3)
    return book


def long_table(book, names, year, count, draw):
    body = [[p, year(y), g, count(n), count(d)] for (p, y, g), (n, d) in book.items()]
    draw.shuffle(body)
    order = draw.sample(range(5), 5)
    return [[row[index] for index in order] for row in [list(names.values()), *body]]


def wide_table(book, names, year, count, draw):
    book = {(p, year(y), g): counts for (p, y, g), counts in book.items()}
    side = draw.choice(["year", "grade"])
    if side == "grade":
        book = {(p, g, y): counts for (p, y, g), counts in book.items()}
    across = list(dict.fromkeys(key[2] for key in book))
    draw.shuffle(across)
    corner, pair = [names["portfolio"], names[side]], [names["obligors"], names["defaults"]]
    if draw.random() < 0.5:
        header = [corner + [f"{name} {key}" for key in across for name in pair]]
    else:
        header = [["", "", *(c for key in across for c in (key, ""))], corner + pair * len(across)]
    down = dict.fromkeys(key[:2] for key in book)
    return header + [[*d, *(count(n) for key in across for n in book[*d, key])] for d in down]


def obligor_table(book, names, year, count, draw):
    flags = draw.choice([("0", "1"), ("N", "Y"), ("false", "TRUE")])
    body = [
        [f"{g}/{number}", p, year(y), g, flags[number < d]]
        for (p, y, g), (n, d) in book.items()
        for number in range(n)
    ]
    draw.shuffle(body)
    return [["Obligor ID", *list(names.values())[:3], "Default flag"], *body]


def as_text(table, draw):
    text, pad = io.StringIO(), draw.choice(["", " "])
    writer = csv.writer(
        text,
        delimiter=draw.choice(",;\t"),
        lineterminator=draw.choice(["\n", "\r\n", "\r"]),
        quoting=draw.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    )
    writer.writerows([f"{pad}{cell}{pad}" for cell in row] for row in table)
    return text.getvalue().encode(draw.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))


@pytest.mark.parametrize("seed", range(60))
def test_round_trip(rows, workbook, seed):
    draw = random.Random(seed)
    shape = [long_table, wide_table, obligor_table][seed % 3]
    book = random_book(draw, 12 if shape is obligor_table else 3_000_000)
    names = {role: draw.choice(choices) for role, choices in NAMES.items()}
    year = draw.choice(["{}", "FY{}", "{}-12-31", "31.12.{}"]).format
    group, tail = draw.choice([("", ""), ("", ".0"), (",", ""), (".", ""), (" ", ""), (".", ",00")])
    table = shape(book, names, year, lambda n: f"{n:,}".replace(",", group) + tail, draw)
    table.insert(draw.randint(2, len(table)), [])
    margin = [""] * draw.randint(0, 2)
    above = draw.choice([[], [["Default study, 2024"], []], [["Year", "2024"], ["Author", "Risk"]]])
    below = draw.choice([[], [[], ["Source: internal"]], [["Figures are provisional"]]])
    table = [margin + row for row in above + table + below]
    source = workbook({"Data": table}) if draw.random() < 0.2 else as_text(table, draw)
    assert rows(source) == [(*key, *counts) for key, counts in book.items()]
