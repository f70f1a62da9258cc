"""`where` in tables whose labels stand only once for several rows."""

HEADER = ["agency", "year", "grade", "obligors", "defaults"]


def test_a_filled_label_holds_although_its_row_is_left_out(rows):
    table = """
        portfolio,year,grade,obligors,defaults
        X,2020,A,100,1
        ,,B,50,2
        Y,2021,A,10,0
        X,,B,5,1
    """
    assert rows(table, fill_down=True, where={"portfolio": "X"}) == [
        ("X", 2020, "A", 100, 1),
        ("X", 2020, "B", 50, 2),
        ("X", 2021, "B", 5, 1),
    ]


def test_merged_labels(rows, workbook):
    def merge(book):
        sheet = book.get_worksheet_by_name("Data")
        sheet.merge_range("A2:A3", "X")
        sheet.merge_range("A4:A5", "Y")
        sheet.merge_range("B2:B5", "2020")

    figures = [["A", 100, 1], ["B", 50, 2], ["A", 10, 0], ["B", 5, 1]]
    path = workbook({"Data": [HEADER, *([None, None, *row] for row in figures)]}, merge)
    assert rows(path, where={"agency": "X"}) == [(2020, "A", 100, 1), (2020, "B", 50, 2)]
    assert rows(path, where={"agency": "Y"}) == [(2020, "A", 10, 0), (2020, "B", 5, 1)]


def test_a_blank_is_left_out_with_a_warning_and_a_note_without(warnings):
    table = ",".join(HEADER) + "\nX,2020,A,100,1\n,2020,B,50,2\nY,2020,A,10,0\n\nSource: own\n"
    assert warnings(table, where={"agency": "X"}) == (
        "left out by `where`: 1 row in which 'agency' is blank"
    )
