import numpy as np
import pytest
import zarr

from pdgrid.store.chunks import CODECS, chunk_name, decode_strings, encode

NAMES = np.array([["", "Zürich", "a\0"], ["ok", "x" * 999, "日本"], ["c", "d", "e"]], object)
NUMBERS = np.array([[1, -0.0, 3e-9], [4, 5, 6], [7, 8, 9]])


@pytest.mark.parametrize(
    ("values", "fill"),
    [
        (NAMES, "pending"),
        (NUMBERS, np.nan),
        (NUMBERS.astype("f4").T, np.nan),
        (NUMBERS.astype(int), 0),
    ],
)
def test_a_chunk_has_the_bytes_that_zarr_writes(tmp_path, values, fill):
    dtype = str if values.dtype == object else values.dtype
    options = {"dtype": dtype, "fill_value": fill, "compressors": CODECS}
    zarr.create_array(tmp_path / "a", shape=(3, 3), chunks=(2, 3), **options)[...] = values
    for number, rows in enumerate([values[:2], values[2:]]):
        assert encode(rows, 2, fill) == (tmp_path / chunk_name("a", number, 2)).read_bytes()


def test_damaged_strings_are_refused():
    chunk = encode(NAMES, 3, "")
    assert decode_strings(chunk).tolist() == NAMES.ravel().tolist()
    for damaged in (b"", bytes(4), chunk[:-1], chunk[:20] + b"?" + chunk[21:]):
        with pytest.raises(ValueError, match="checksum"):
            decode_strings(damaged)
