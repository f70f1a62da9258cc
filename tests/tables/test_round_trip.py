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


def redundant_table(book, names, year, count, draw):
    """A long table that says more than it needs to."""
    extras = {
        "Default rate": lambda n, d: f"{100 * d / n:.3f}%",
        "Survivors": lambda n, d: count(n - d),
        "of which technical defaults": lambda n, d: count(d // 2),
        "Comment": lambda n, d: "checked",
    }
    chosen = draw.sample(sorted(extras), draw.randint(1, 4))
    header, less = [*names.values(), *chosen], 0
    if "Survivors" not in chosen and draw.random() < 0.5:
        header[3], less = "Survivors", 1
    return [header] + [
        [p, year(y), g, count(n - less * d), count(d), *(extras[name](n, d) for name in chosen)]
        for (p, y, g), (n, d) in book.items()
    ]


def rate_table(book, names, year, count, draw):
    body = [[p, year(y), g, count(n), f"{100 * d / n:.8f}%"] for (p, y, g), (n, d) in book.items()]
    return [[*list(names.values())[:4], "Default rate"], *body]


def frequency_table(book, names, year, count, draw):
    body = [
        [p, year(y), g, flag, count(size)]
        for (p, y, g), (n, d) in book.items()
        for flag, size in ((0, n - d), (1, d))
        if size
    ]
    return [[*list(names.values())[:3], "default_flag", draw.choice(["_FREQ_", "count"])], *body]


def outcomes(book, draw):
    """Each obligor with its key and its rating at the end of the year."""
    scale = list(dict.fromkeys(key[2] for key in book))
    for index, (key, (n, d)) in enumerate(book.items()):
        for number in range(n):
            yield f"{index}-{number}", key, "Default" if number < d else draw.choice([*scale, "NR"])


def start_and_end_table(book, names, year, count, draw):
    body = [[name, p, year(y), g, end] for name, (p, y, g), end in outcomes(book, draw)]
    return [["id", names["portfolio"], names["year"], "Start rating", "End rating"], *body]


def history_table(book, names, year, count, draw):
    body = [["last", "Retail", f"{max(key[1] for key in book)}-12-31", "NR"]]
    for name, (p, y, g), end in outcomes(book, draw):
        ratings = {f"{y - 1}-{draw.randint(1, 12):02}-15": g, f"{y}-03-01": end, f"{y}-07-01": "NR"}
        body += [[name, p, date, rating] for date, rating in ratings.items()]
    draw.shuffle(body)
    return [["id", names["portfolio"], "Date", names["grade"]], *body]


def matrix_table(book, names, year, count, draw):
    ends = [*dict.fromkeys(key[2] for key in book), "SD", "Default", "NR"]
    in_percent, body = draw.random() < 0.5, []
    for (p, y, g), (n, d) in book.items():
        cells = dict.fromkeys(ends, 0) | {"SD": d // 2, "Default": d - d // 2, g: (n - d) // 2}
        cells[draw.choice([*ends[:-3], "NR"])] += n - sum(cells.values())
        figures = [f"{100 * c / n:.8f}%" if in_percent else count(c) for c in cells.values()]
        body.append([p, year(y), g, count(n), *figures])
    return [[*list(names.values())[:4], *ends], *body]


SHAPES = [long_table, wide_table, redundant_table, rate_table, frequency_table, matrix_table]
BY_OBLIGOR = [obligor_table, start_and_end_table, history_table]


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


@pytest.mark.parametrize("seed", range(90))
@pytest.mark.slow
def test_round_trip(rows, workbook, seed):
    draw = random.Random(seed)
    shape = (SHAPES + BY_OBLIGOR)[seed % 9]
    book = random_book(draw, 12 if shape in BY_OBLIGOR else 3_000_000)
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
    options = {"history": "events"} if shape is history_table else {}
    assert rows(source, **options) == [(*key, *counts) for key, counts in book.items()]


@pytest.mark.parametrize("seed", range(20))
def test_a_wrong_count_is_refused_where_the_table_repeats_it(refusal, seed):
    draw = random.Random(seed)
    book, names = random_book(draw, 500), {role: choices[0] for role, choices in NAMES.items()}
    table = [matrix_table, rate_table][seed % 2](book, names, str, str, draw)
    if seed % 2:
        counts = ["defaults", *(d for _, d in book.values())]
        table = [[*row, defaults] for row, defaults in zip(table, counts, strict=True)]
    row = draw.randrange(1, len(table))
    table[row][-1] = 1000
    assert f"row {row + 1}" in refusal(as_text(table, draw))
