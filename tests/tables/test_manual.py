"""The manual's examples and settings are the product's."""

import re
import tomllib
from pathlib import Path

from pdgrid.tables import ReadOptions
from pdgrid.tables.options import ROLES

REFERENCE = Path(__file__).parents[2] / "docs/reference"
DECLARATION = (REFERENCE / "declaration.md").read_text(encoding="utf-8")
MANUAL = (REFERENCE / "data.md").read_text(encoding="utf-8") + DECLARATION
CLEAN = [(2016, "A", 400, 0), (2016, "BB", 200, 3), (2017, "A", 410, 1), (2017, "BB", 190, 2)]


def examples(language):
    found = re.findall(rf"```{language}\n(.*?)```", MANUAL, re.DOTALL)
    assert found
    return found


def test_every_shape_gives_the_same_counts(rows):
    for example in examples("csv"):
        assert [row[-4:] for row in rows(example)] == CLEAN


def test_the_settings_are_valid_and_all_described():
    for example in examples("toml"):
        assert ReadOptions(**tomllib.loads(example)) != ReadOptions()
    assert [
        key for key in (*ReadOptions.model_fields, *ROLES) if f"`{key}" not in DECLARATION
    ] == []
