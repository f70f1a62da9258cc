import pytest

from pdgrid.errors import InputError
from pdgrid.store.location import locate
from pdgrid.store.redaction import redact


def test_every_spelling_of_a_store_has_one_lock(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "link").symlink_to("out.zarr")
    spellings = ["out.zarr", "./out.zarr/", "link", f"file://{tmp_path}/out.zarr"]
    assert len({locate(name).workspace for name in spellings}) == 1
    assert locate("s3://b/x.zarr/").workspace == locate("s3://b//x.zarr").workspace


@pytest.mark.parametrize(
    ("store", "message"),
    [
        ("", "empty"),
        ("s3://bucket", "name a place in the bucket"),
        ("ftp://127.0.0.1/out.zarr", "a folder or an s3:// URL"),
        ("s3://id:hunter/2@bucket/out.zarr", "no credentials"),
        ("s3://bucket/out.zarr?secret=hunter", "no credentials"),
    ],
)
def test_unusable_stores_are_refused_without_repeating_a_secret(store, message):
    with pytest.raises(InputError, match=message) as refusal:
        locate(store)
    assert "hunter" not in str(refusal.value)


def test_credentials_are_hidden(monkeypatch):
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "dummy/secret\n")
    assert redact("bad dummy/secret, dummy%2Fsecret") == "bad ***, ***"
    assert redact('at "http://me:word@127.0.0.1/b"') == 'at "http://***@127.0.0.1/b"'
    assert redact("Credential=id/2026/s3, Signature=abc") == "Credential=***, Signature=***"
    assert redact("No space left on device") == "No space left on device"
