"""The prior of `smooth` in plain words."""

from collections.abc import Iterator

from pdgrid.errors import counted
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
