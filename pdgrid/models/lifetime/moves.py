"""The posterior of the moves between grades, among the obligors that do not default.

Each row of those who stay is Dirichlet, and its share of leavers is Beta. The prior's centre is the
user's matrix, or else the moves of the same distance in all rows.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from pdgrid.errors import CellFailure
from pdgrid.models.cell import Counts, folded_moves
from pdgrid.models.lifetime.keys import Lifetime, Matrix
from pdgrid.numerics.compiled import Floats

PRIOR_WEIGHT, WEIGHT_OF_SHARES = 50.0, 1000.0
"""The obligors that a row's centre is worth: beside counted moves, and where it is all there is."""
_DOWN, _UP, _FADING, _USUAL_WEIGHT = 0.06, 0.04, 0.2, 20.0
"""The usual yearly shares that move by one grade, the ratio for each further grade, and the
obligors that these are worth. They keep a distance that nobody has moved from being impossible."""


class MoveLaw(NamedTuple):
    shapes: Floats
    """The Dirichlet parameters, shape (G, G)."""
    leaving: Floats
    """The Beta parameters of leaving and of staying, shape (2, G)."""
    own: Floats
    """The share of each row that rests on the window's own moves."""

    @classmethod
    def of(cls, keys: Lifetime, counts: Counts) -> "MoveLaw":
        """Both the counts' moves and the matrix have the leavers as a last column."""
        given = on_grades(keys.migrations, counts.grades) if keys.migrations else None
        seen = counts.moves
        if seen is None and keys.migrations and keys.migrations.counted:
            seen, given = given, None
        weight = keys.weight or (WEIGHT_OF_SHARES if seen is None else PRIOR_WEIGHT)
        if seen is None:
            if given is None:
                raise CellFailure("the window has no moves; give lifetime a matrix as `migrations`")
            seen = np.zeros_like(given)
        stayed, left = seen[:, :-1], seen[:, -1]
        centre = same_distance(stayed)
        leaving = np.full(len(left), left.sum() / max(seen.sum(), 1))
        if given is not None:
            known = given[:, :-1].any(axis=1)
            centre[known] = given[known, :-1] / given[known, :-1].sum(axis=1, keepdims=True)
            if given[:, -1].any():
                leaving[known] = given[known, -1] / given[known].sum(axis=1)
        totals = stayed.sum(axis=1)
        betas = np.array([left + weight * leaving, totals + weight * (1 - leaving)])
        own = totals / (totals + weight) if counts.moves is not None else np.zeros_like(totals)
        return cls(stayed + weight * centre, betas, own)

    def thresholds(self, random: np.random.Generator, size: int) -> Floats:
        """The probits of ending in a grade or a worse one, from the second on: (G, G - 1, size)."""
        grades = len(self.shapes)
        gammas = random.standard_gamma(self.shapes[..., None], (grades, grades, size))
        gammas[np.diag_indices(grades)] += 1e-300
        tails = np.cumsum(gammas[:, ::-1], axis=1)[:, ::-1]
        return np.asarray(ndtri(tails[:, 1:] / tails[:, :1]))

    def staying(self, random: np.random.Generator, size: int) -> Floats:
        """The share of a grade's survivors that do not leave, shape (G, size)."""
        left, stayed = random.standard_gamma(self.leaving[..., None], (*self.leaving.shape, size))
        return np.asarray(stayed / np.maximum(left + stayed, 1e-300))


def on_grades(matrix: Matrix, grades: Sequence[str]) -> Floats:
    left = matrix.left or [0.0] * len(matrix.grades)
    return folded_moves(np.column_stack([matrix.moves, left]), matrix.grades, grades)


def same_distance(stayed: Floats) -> Floats:
    """Rows in which each move has the share that its distance has in all rows that allow it."""
    start, end = np.indices(stayed.shape)
    distance, place = end - start, end - start + len(stayed)
    moved = np.bincount(place.ravel(), stayed.ravel())[place]
    able = np.bincount(place.ravel(), stayed.sum(axis=1)[start].ravel())[place]
    usual = np.where(distance > 0, _DOWN, _UP) * _FADING ** (np.abs(distance) - 1.0)
    usual[distance == 0] = 1 - (_DOWN + _UP) / (1 - _FADING)
    shares = (moved + _USUAL_WEIGHT * usual) / (able + _USUAL_WEIGHT)
    return np.asarray(shares / shares.sum(axis=1, keepdims=True))
