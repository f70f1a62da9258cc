"""The assumptions of lifetime PDs, in plain words for the report."""

from collections.abc import Iterator

from pdgrid.errors import counted
from pdgrid.models.lifetime.curves import MOVE_DRIFT, Settings

_LEAVERS = {
    "censored": "They are those of an obligor that stays, as a loan's are.",
    "survive": "An obligor that leaves counts as a survivor, as in the agencies' cohort tables.",
}


def lifetime_in_words(settings: Settings) -> Iterator[str]:
    keys = settings.keys
    yield (
        f"Lifetime PDs run over {counted(keys.years, 'year')}, from the PDs after any scaling and "
        f"before margin and floor. {_LEAVERS[keys.leavers]}"
    )
    source = "the data, each row drawn towards the moves of the same distance in all rows"
    if keys.migrations:
        source = "a given matrix, and from the data where these have moves"
    yield f"The moves between grades come from {source}."
    if keys.move_correlation:
        yield f"The factor shifts the moves with a correlation of {keys.move_correlation:g}."
    if settings.drift:
        yield (
            "The moves drift too: all their probits get a common shift with standard deviation "
            f"{settings.drift * MOVE_DRIFT:.2g}."
        )
    if keys.heterogeneity:
        yield (
            "A grade's weakest obligors default first, so the later years' hazard falls: the "
            f"variance of their frailty is uniform from 0 to {2 * keys.heterogeneity:g}."
        )
    if settings.scenarios:
        names = (
            s.name if s.weight is None else f"{s.name} ({100 * s.weight:g}%)"
            for s in settings.scenarios
        )
        yield f"The scenarios of the economy are {', '.join(names)}."
