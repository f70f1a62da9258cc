"""The upper confidence bound of one pool."""

from pdgrid.errors import CellFailure
from pdgrid.models.cell import Counts
from pdgrid.models.correlations import Correlations, pool_of


def upper_bound(grade: Counts, correlations: Correlations, counts: str, confidence: float) -> float:
    if not grade.obligors.any():
        return 1.0
    pool, defaults = pool_of(grade, correlations, counts), grade.defaults.sum()
    if defaults > pool.exposed and grade.survivors.any():
        raise CellFailure(
            f"the pool of grade {grade.grades[0]} has {defaults:.0f} defaults, but only "
            f"{pool.exposed:.0f} obligors in its first year, so it is no cohort; "
            'use counts = "binomial"'
        )
    return pool.bound(defaults, confidence)
