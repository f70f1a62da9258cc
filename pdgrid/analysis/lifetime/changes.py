"""How lifetime curves differ between two cells, for `diff`."""

from typing import Any

import numpy as np

from pdgrid.analysis.lifetime.stored import LifetimeCurves

COLUMNS = [
    *("scenario", "horizon", "cumulative_mean_old", "cumulative_mean_new"),
    *("cumulative_mean_change", "cumulative_mean_change_se"),
]


def largest_changes(old: LifetimeCurves | None, new: LifetimeCurves | None) -> dict[str, Any]:
    """By grade: at the last horizon of both, the scenario whose mean moved by the most errors.

    A change in any year is carried to that horizon.
    """
    if old is None or new is None:
        return {}
    horizon, found = min(old.years, new.years), {}
    names = [name for name in new.scenarios if name in old.scenarios]
    for grade in (grade for grade in new.cell.grades if grade in old.cell.grades):
        before, old_se, after, new_se = (
            np.array(
                [side.under(n, part)[side.cell.grades.index(grade), horizon - 1] for n in names]
            )
            for side in (old, new)
            for part in ("cumulative_mean", "cumulative_mean_se")
        )
        errors = np.hypot(old_se, new_se)
        at = int(np.argmax(np.abs(after - before) / np.maximum(errors, 1e-300)))
        values = names[at], horizon, before[at], after[at], after[at] - before[at], errors[at]
        found[grade] = dict(zip(COLUMNS, values, strict=True))
    return found
