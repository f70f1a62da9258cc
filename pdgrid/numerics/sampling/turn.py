"""Getting more from the same Sobol points, by mirroring and turning their normal scores.

Neither changes the scores' law, so neither can bias an estimate.
"""

from typing import NamedTuple

import numpy as np

from pdgrid.numerics.compiled import Floats


def with_mirror_images(uniforms: Floats) -> Floats:
    """The points u, and then 1 - u. In a pair, the errors that are odd in the scores cancel."""
    return np.hstack([uniforms, 1 - uniforms])


class Turn(NamedTuple):
    """A rotation that hands a net's first and most even coordinates to the directions that matter.

    It is the identity plus `left @ right`, whose rank is low.
    """

    left: Floats
    right: Floats

    @classmethod
    def towards(cls, scores: Floats, values: Floats, count: int) -> "Turn":
        """From a pilot: the `count` directions of the scores in which the values vary most."""
        slopes = scores @ (values - values.mean(axis=1, keepdims=True)).T
        directions = np.linalg.svd(slopes, full_matrices=False)[0][:, :count]
        # QR completes them by one reflection each, so the rest of the space stays as it is.
        change = np.linalg.qr(directions, mode="complete")[0] - np.eye(len(scores))
        left, sizes, right = np.linalg.svd(change)
        return cls(left[:, :count] * sizes[:count], right[:count].copy())

    def apply(self, scores: Floats) -> Floats:
        return np.asarray(scores + np.dot(self.left, self.right @ scores))
