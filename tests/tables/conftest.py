import textwrap

import pytest
import xlsxwriter

from pdgrid.errors import InputError
from pdgrid.tables import ReadOptions, read_counts


@pytest.fixture
def save(tmp_path):
    """Write text, without its indentation, or bytes. A path or a DataFrame passes through."""

    def save(content, name="data.csv"):
        if isinstance(content, str):
            content = textwrap.dedent(content).removeprefix("\n").encode()
        if not isinstance(content, bytes):
            return content
        (tmp_path / name).write_bytes(content)
        return tmp_path / name

    return save


@pytest.fixture
def read(save):
    """Read a table. A strict reading of the declaration must then give the same book."""

    def read(content, **options):
        book = read_counts(source := save(content), ReadOptions(**options))
        try:
            again = read_counts(source, ReadOptions(**book.reading["declaration"]))
        except InputError as error:
            pytest.fail(f"{book.reading['declaration']} is refused: {error}")
        assert (again.digest(), again.digests()) == (book.digest(), book.digests())
        assert again.reading["declaration"]["strict"]
        return book

    return read


@pytest.fixture
def rows(read):
    """The counts as tuples, in grade order, without the keys that the table does not have."""

    def rows(content, **options):
        frame = read(content, **options).to_frame()
        unnamed = {"portfolio": "all", "year": 0, "grade": "all"}
        frame = frame.drop(columns=[k for k, v in unnamed.items() if (frame[k] == v).all()])
        return list(frame.itertuples(index=False, name=None))

    return rows


@pytest.fixture
def refusal(read):
    def refusal(content, **options):
        with pytest.raises(InputError) as caught:
            read(content, **options)
        return str(caught.value)

    return refusal


@pytest.fixture
def workbook(tmp_path):
    """Write sheets, given as lists of rows. `edit` is shown the workbook before it is closed."""

    def workbook(sheets, edit=None):
        path = tmp_path / "data.xlsx"
        with xlsxwriter.Workbook(path, {"default_date_format": "dd/mm/yy"}) as book:
            for name, table in sheets.items():
                sheet = book.add_worksheet(name)
                for index, row in enumerate(table):
                    sheet.write_row(index, 0, row)
            if edit:
                edit(book)
        return path

    return workbook


@pytest.fixture
def counts(rows):
    return lambda content, **keys: " ".join(f"{n}/{d}" for *_, n, d in rows(content, **keys))


@pytest.fixture
def warnings(read):
    return lambda content, **keys: "\n".join(read(content, **keys).reading["warnings"])
