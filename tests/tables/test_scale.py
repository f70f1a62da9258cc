import pytest

from pdgrid import InputError
from pdgrid.tables.scale import Scale


def scale(grades):
    return Scale(tuple(grades.split()))


@pytest.mark.parametrize(
    ("one", "other", "merged"),
    [
        ("top mid", "mid low", "top mid low"),
        ("top low", "top mid low", "top mid low"),
        ("AA BB", "AAA BBB", "AAA AA BBB BB"),
    ],
)
def test_two_scales_merge_where_they_or_their_labels_settle_every_rank(one, other, merged):
    assert scale(one).merged(scale(other)) == scale(other).merged(scale(one)) == scale(merged)


@pytest.mark.parametrize(
    ("one", "other", "message"),
    [
        ("top mid", "mid top", "contradict each other"),
        ("top mid", "top low", "rank of the grade 'low'"),
        ("BB AA", "A", "rank of the grade 'A'"),
    ],
)
def test_a_rank_is_never_guessed(one, other, message):
    with pytest.raises(InputError, match=message):
        scale(one).merged(scale(other))
