"""Compressed files, and the data sets of SAS and Stata."""

import bz2
import gzip
import io
import lzma
import struct
import zipfile

import pandas as pd
import pytest

from pdgrid.tables import limits, read_table

CSV = b"year,grade,obligors,defaults\n2016,A,400,0\n2016,BB,200,3\n"
CLEAN = [(2016, "A", 400, 0), (2016, "BB", 200, 3)]


def zipped(members):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return content.getvalue()


def one_table(data):
    return zipped({"out/": b"", "out/table": data, "README.txt": b"x", "__MACOSX/._table": b"x"})


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, one_table])
def test_compressed_files(rows, save, refusal, monkeypatch, pack):
    assert rows(pack(CSV)) == CLEAN
    assert read_table(save(pack(b"year,gdp\n2016,1.5")))["gdp"].tolist() == [1.5]
    monkeypatch.setattr(limits, "FILE_BYTES", 5000)
    assert "5,000 bytes unpacked" in refusal(pack(CSV + b"\n" * 5000))


def test_a_zip_holds_one_table_of_any_format(rows, refusal, workbook):
    sheet = [["year", "grade", "obligors", "defaults"], *CLEAN]
    assert rows(one_table(workbook({"Data": sheet}).read_bytes())) == CLEAN
    assert "'a.csv', 'b.csv'" in refusal(zipped({"a.csv": CSV, "b.csv": CSV}))


@pytest.mark.parametrize("version", [114, 118])
def test_stata(rows, tmp_path, version):
    frame = pd.DataFrame(
        {
            "id": [1.0, 1.0, 2.0],
            "date": pd.to_datetime(["2019-12-31", "2020-12-31", "2019-06-30"]),
            "rating": pd.Categorical(["BB", "D", "B"]),
        }
    )
    frame.to_stata(path := tmp_path / "x.dta", version=version, convert_dates={"date": "td"})
    assert rows(path, history="events") == [(2020, "BB", 1, 1), (2020, "B", 1, 0)]


def sas7bdat(names, records):
    """A 32-bit data set of one page, with columns of eight bytes. pandas cannot write one."""
    header, page, count = bytearray(1024), bytearray(4096), len(names)
    header[12:32] = bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011")
    header[37], header[70] = 1, 20  # Little-endian, and UTF-8.
    struct.pack_into("<3I", header, 196, len(header), len(page), 1)
    rows = bytearray(b"\xf7" * 4 + bytes(476))
    struct.pack_into("<2I8xI20xI", rows, 20, 8 * count, len(records), count, len(records))
    text = bytes(34) + b"".join(name.encode().ljust(16) for name in names)
    places = b"".join(struct.pack("<3H2x", 0, 36 + 16 * i, len(n)) for i, n in enumerate(names))
    kinds = [1 + isinstance(value, str) for value in records[0]]
    layout = b"".join(struct.pack("<2I2xBx", 8 * i, 8, kind) for i, kind in enumerate(kinds))
    parts = [
        rows,
        b"\xf6" * 4 + struct.pack("<I4x", count),
        b"\xfd\xff\xff\xff" + struct.pack("<H", len(text) + 2) + text,
        b"\xff" * 4 + bytes(8) + places + bytes(8),
        b"\xfc\xff\xff\xff" + bytes(8) + layout + bytes(8),
        *[b"\xfe\xfb\xff\xff" + bytes(48)] * count,
    ]
    struct.pack_into("<3H", page, 16, 512, len(parts) + len(records), len(parts))
    end = len(page)
    for index, part in enumerate(parts):
        end -= len(part)
        page[end : end + len(part)] = part
        struct.pack_into("<2I", page, 24 + 12 * index, end, len(part))
    cells = (cell for record in records for cell in record)
    data = b"".join(c.encode().ljust(8) if c == str(c) else struct.pack("<d", c) for c in cells)
    start = -(-(24 + 12 * len(parts)) // 8) * 8
    page[start : start + len(data)] = data
    return bytes(header + page)


def test_sas(rows, refusal):
    records = [("Crédit", "A", 0, 300), ("Crédit", "A", 1, 2), ("Crédit", "B", 0, 40)]
    content = sas7bdat(["SEGMENT", "RATING", "DEFAULT_FLAG", "_FREQ_"], records)
    assert rows(content) == [("Crédit", "A", 302, 2), ("Crédit", "B", 40, 0)]
    assert "no readable SAS file" in refusal(content[:2000])


def test_sas_rows_that_are_deleted_do_not_count(refusal):
    content = bytearray(sas7bdat(["RATING", "DEFAULT_FLAG"], [("A", 0), ("A", 1), ("A", 0)]))
    struct.pack_into("<I", content, content.index(b"\xf7" * 4) + 28, 1)
    assert "SAS has marked 1 of its rows as deleted" in refusal(bytes(content))
