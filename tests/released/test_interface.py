"""A program written against a release keeps working. Additions are allowed.

`manual-VERSION.zip` holds that release's manual and jobs, and `interface-VERSION.json` is what
`interface.py` printed for it. Never write them again: a new release gets new files.
"""

import builtins
import json
import os
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import pdgrid
from tests.released import interface

HERE = Path(__file__).parent
RELEASES = {v: json.loads((HERE / f"interface-{v}.json").read_text()) for v in ("0.1.0", "0.2.0")}


def each(kind):
    """What every release had of one kind, as parameters `name` and `released`."""
    return pytest.mark.parametrize(
        ("name", "released"),
        [
            pytest.param(name, facts, id=f"{version}-{name}")
            for version, record in RELEASES.items()
            for name, facts in record[kind].items()
        ],
    )


def examples(version):
    with zipfile.ZipFile(HERE / f"manual-{version}.zip") as archive:
        pages = {n: archive.read(n).decode() for n in archive.namelist() if n.endswith(".md")}
    pattern = re.compile(r"^```(sh|python)\n(.*?)^```", re.M | re.S)
    return {name: found for name, text in pages.items() if (found := pattern.findall(text))}


@pytest.mark.slow
@pytest.mark.parametrize(("version", "page"), [(v, page) for v in RELEASES for page in examples(v)])
def test_the_released_examples_run(version, page, tmp_path):
    with zipfile.ZipFile(HERE / f"manual-{version}.zip") as archive:
        archive.extractall(tmp_path, [n for n in archive.namelist() if n.startswith("jobs/")])
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    for language, code in examples(version)[page]:
        runner = {"sh": ["bash", "-ec"], "python": [sys.executable, "-c"]}[language]
        done = subprocess.run([*runner, code], cwd=tmp_path, env=environment, capture_output=True)
        assert not done.returncode and b"Traceback" not in done.stderr, code + done.stderr.decode()


def broken_calls(released, now):
    """The parameters for which a call that the released signature took fails or means another."""
    named = {text.replace("positional_or_keyword", "keyword_only") for text in now}
    named |= {text.partition(" = ")[0] for text in named}  # a default may be added
    places = dict(enumerate(text.split()[:2] for text in now))
    broken = [
        text
        for place, text in enumerate(released)
        if text.replace("positional_or_keyword", "keyword_only") not in named
        or (text.startswith("pos") and places.get(place) != text.split()[:2])
    ]
    required = {text.split()[1] for text in released if " = " not in text}
    return broken + [
        text
        for text in now
        if " = " not in text and not text.startswith("var_") and text.split()[1] not in required
    ]


@each("functions")
def test_a_released_function_takes_the_same_calls(name, released):
    assert name in pdgrid.__all__
    assert not broken_calls(released, interface.signature(getattr(pdgrid, name)))


@pytest.mark.parametrize(
    ("changed", "breaks"),
    [
        (lambda a, b=1, d=0, *, c=2, e=3: 0, False),
        (lambda a=0, b=1, c=2, **more: 0, False),
        (lambda a, d=0, b=1, *, c=2: 0, True),
        (lambda a, *, b=1, c=2: 0, True),
        (lambda a, b=5, *, c=2: 0, True),
        (lambda a, b=1, *, c=2, d: 0, True),
        (lambda x, b=1, *, c=2: 0, True),
        (lambda a, b=1: 0, True),
    ],
)
def test_the_guard_tells_an_addition_from_a_break(changed, breaks):
    released = interface.signature(lambda a, b=1, *, c=2: 0)
    assert bool(broken_calls(released, interface.signature(changed))) == breaks


@each("commands")
def test_a_released_command_takes_the_same_options(name, released):
    now = interface.options(interface.commands()[name])
    for option, before in released.items():
        after = now[option]
        assert all(after.get(fact) == before.get(fact) for fact in ("flag", "default")), option
        assert after.get("multiple") or not before.get("multiple"), option
        assert "choices" not in after or set(before["choices"]) <= set(after["choices"]), option
    for option, after in now.items():
        assert not after.get("required") or released.get(option, {}).get("required"), option


@pytest.mark.parametrize("version", RELEASES)
def test_released_job_keys_errors_and_fields_remain(version):
    for kind in ("job_keys", "result_fields"):
        now = getattr(interface, kind)()
        for name, keys in RELEASES[version][kind].items():
            assert set(keys) <= set(now[name]), name
    for name, base in RELEASES[version]["errors"].items():
        assert issubclass(getattr(pdgrid, name), getattr(builtins, base))
