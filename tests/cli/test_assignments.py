import pytest

from pdgrid.cli.assignments import job_keys
from pdgrid.errors import InputError


def test_values_are_read_as_in_a_job_and_a_string_needs_no_quotes():
    given = ["sheet=2024", "name = a=b", 'grades=["A", "B"]', "delimiter=\t"]
    assert job_keys(given) == {
        "sheet": 2024,
        "name": "a=b",
        "grades": ["A", "B"],
        "delimiter": "\t",
    }


def test_a_dotted_key_sets_one_entry_and_keeps_the_others():
    job = {"columns": {"year": "Jahr"}, "grades": None}
    given = ["columns.grade=Note", 'grades."A. G."=["x"]', "grades.Small firms=2"]
    assert job_keys(given, over=job) == {
        "columns": {"year": "Jahr", "grade": "Note"},
        "grades": {"A. G.": ["x"], "Small firms": 2},
    }
    assert job == {"columns": {"year": "Jahr"}, "grades": None}


@pytest.mark.parametrize(
    ("given", "message"),
    [(["sheet"], "KEY=VALUE"), (["=1"], "KEY=VALUE"), (["a=1", "a.b=2"], "a is 1, which has no")],
)
def test_what_is_no_assignment_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        job_keys(given)
