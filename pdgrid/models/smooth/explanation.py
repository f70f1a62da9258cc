"""The prior of `smooth` in plain words."""

from collections.abc import Iterator

from pdgrid.errors import counted
from pdgrid.models.cycle.correlation_prior import BetaCorrelation
from pdgrid.models.cycle.index import CreditCycle, year_list
from pdgrid.models.smooth.drift import SHIFT, STRETCH
from pdgrid.models.words import Settings, percent, prior


def curve_prior(settings: Settings) -> Iterator[str]:
    reference, span = settings["reference"], settings["span"]
    if reference is None:
        frame = "in a typical year" if settings["prior_on"] == "window" else "in the long run"
        level = prior(settings["prior"], "the whole portfolio")
        yield f"The prior of the portfolio's PD {frame} is {level}."
    else:
        yield (
            f"The prior is centred on a reference: {_origin(reference.get('source'))}. The mean "
            "distance of the logits from it is normal, with standard deviation "
            f"{settings['level_spread']:g}."
        )
    median = "the reference's" if span is None else f"{span:g}"
    shares = "equal shares" if reference is None else "the reference's shares"
    yield (
        f"The span of the logits from the best grade to the worst is lognormal: its median is "
        f"{median}, and its log has standard deviation {settings['span_spread']:g}. The steps "
        f"between grades take about {shares} of it (Dirichlet, with a total of "
        f"{settings['evenness']:g})."
    )
    if doubt := settings.get("reference_doubt"):
        yield (
            f"With a probability of {percent(doubt)} the reference is taken to say nothing of the "
            "curve's shape and little of its level, so that the counts can overrule it."
        )


def index_and_link(
    cycle: CreditCycle, link: float | tuple[float, float] | BetaCorrelation
) -> Iterator[str]:
    origin = "a series that the job gives"
    if cycle.source:
        origin = f"the common factor of {cycle.source.data or 'other counts'}"
    yield (
        f"The factor follows an index of the credit cycle: {origin}. The average of "
        f"{year_list(list(cycle.index))} is taken for that of the long run."
    )
    if cycle.regression and cycle.predicted:
        yield (
            f"For {year_list(list(cycle.predicted))} the index is predicted from "
            f"{', '.join(cycle.regression.variables)}, which explain "
            f"{cycle.regression.r_squared:.0%} of it; the rest counts as unknown."
        )
    name = "The link, which is the factor's correlation with the index,"
    if isinstance(link, BetaCorrelation):
        mean = link.alpha / (link.alpha + link.beta)
        yield f"{name} has a Beta({link.alpha:g}, {link.beta:g}) prior, whose mean is {mean:.2f}."
    elif isinstance(link, tuple):
        yield f"{name} has a uniform prior from {link[0]:g} to {link[1]:g}."
    else:
        yield f"{name} is fixed at {link:g}."


def drift_in_words(drift: float) -> str:
    return (
        "What a grade means drifts over decades, which the window cannot show. So all long-run "
        f"logits get a common shift with standard deviation {drift * SHIFT:.2g}, and the log of "
        f"their distance from the worst grade's gets one with {drift * STRETCH:.2g}."
    )


def _origin(source: Settings | None) -> str:
    if source is None:
        return "PDs by grade that the job gives"
    first, last = source["years"]
    years = f", {first} to {last}" if last else ""
    return (
        f"PDs learned from {source['data'] or 'other counts'}{years} "
        f"({counted(source['portfolios'], 'portfolio')}, {source['obligors']:,} obligor-years and "
        f"{counted(source['defaults'], 'default')})"
    )
