"""Methods, settings and provenance in plain words."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from pdgrid.report.digits import counted

Settings = Mapping[str, Any]

_INDEPENDENT = (
    "Defaults are independent given the PDs. An economic cycle is not modelled, so the "
    "intervals leave out the uncertainty that it causes."
)
_ORDERED = "A worse grade has a higher PD. This is imposed, and the data cannot overturn it."
_FACTOR = (
    "Defaults are independent given one standard normal factor a year, which follows a "
    "first-order autoregression. The long-run PD does not change within the window."
)
_SMOOTHING = (
    "A grade with few defaults takes its PD largely from the others. Smoothing may not be used to "
    "get round scarce data (EBA/GL/2017/16, paragraph 96)."
)
_NO_INTERVAL = "The curve's shape is imposed. There is no posterior, and so no interval."

METHODS = {
    "ordered": (
        "Each PD is the {} of its posterior, given the defaults of all grades and that PDs rise "
        "from the best grade to the worst. A grade without defaults is informed by its neighbours.",
        [_ORDERED, _INDEPENDENT, _SMOOTHING],
    ),
    "independent": (
        "Each PD is the {} of its posterior, given the grade's own defaults alone (Kiefer).",
        ["Grades do not inform each other, and their PDs need not be in order.", _INDEPENDENT],
    ),
    "pairwise": (
        "Each grade starts from its own Beta posterior. Neighbouring pairs are restricted to be in "
        "order and refitted, in sweeps, until all means are in order (Joseph).",
        [
            "Every sweep applies the order again, so the result is not an exact posterior; the "
            "intervals are those of the fitted Betas.",
            _ORDERED,
            _INDEPENDENT,
        ],
    ),
    "long_run": (
        "The long-run PD is the {} of its posterior when defaults move together with the "
        "economy (Tasche).",
        [_FACTOR],
    ),
    "prudent": (
        "Each PD is an upper confidence bound for the grade pooled with all worse ones: the most "
        "prudent estimate of Pluto and Tasche.",
        [
            "No grade has a higher PD than a worse one.",
            "A bound is conservative by design. It is no best estimate, and has no interval.",
        ],
    ),
    "joint": (
        "Each long-run PD is the {} of its posterior, given all grades and years, when the PDs "
        "are in order and defaults move together with the economy. This model is pdgrid's own, "
        "and not from a published paper.",
        [_ORDERED, _FACTOR, "All grades share the factor and the asset correlation."],
    ),
    "smooth": (
        "Each long-run PD is the {} of its posterior, given all grades and years, when the PDs lie "
        "on a smooth rising curve and defaults move together with the economy. This model is "
        "pdgrid's own, and not from a published paper.",
        [_ORDERED, _FACTOR, "All grades share the factor and the asset correlation.", _SMOOTHING],
    ),
    "cap": (
        "The PDs follow van der Burgt's exponential cumulative accuracy profile, at a given or "
        "observed mean PD.",
        [_NO_INTERVAL],
    ),
    "qmm": (
        "The PDs follow a logistic curve whose mean and accuracy ratio match given or observed "
        "ones: Tasche's quasi moment matching.",
        [_NO_INTERVAL],
    ),
}
"""What each method estimates, with a place for `mean` or `median`, and what it assumes."""

JOINT_BIAS = (
    "The means of joint are too high where defaults are few. On agency panels cut down to a small "
    "bank they gave about 1.4 to 1.9 times the true capital. Its medians are nearer the truth."
)
"""From docs/methods/scoreboard.md."""

_PRIORS = {
    "jeffreys": "Jeffreys, which adds half a default to each grade",
    "uniform": "uniform, which adds one default to each grade",
    "conservative": "conservative, with density 1 / (1 - PD)",
    "elicited": "a Beta fitted to an expert's statements",
    "mixture": "a weighted mixture of several experts' Betas",
}
_COUNTS = {
    "binomial": "Each year has its own obligors, and the bound rests on the total of the defaults.",
    "poisson": "The total of the years' defaults is taken as Poisson, given the factor.",
    "cohort": "The first year's obligors are followed through the window.",
}
_TARGETS = {
    "pooled": "the pooled default rate",
    "average": "the average of the yearly default rates",
    "bound": "the bound of the whole portfolio",
}


def description(settings: Settings) -> str:
    return METHODS[settings["method"]][0].format(settings.get("estimate", "mean"))


def assumptions(settings: Settings) -> list[str]:
    """The method's own assumptions, then those that its settings add."""
    priors = _curve_prior if settings["method"] == "smooth" else _priors
    return [
        *METHODS[settings["method"]][1],
        *_window(settings),
        *priors(settings),
        *_cycle(settings),
    ]


def recipe(settings: Settings) -> str:
    """The adjustments in a few words."""
    margin, floor = settings["margin"], settings["floor"]
    parts = ["no margin" if margin is None else "a margin"]
    if isinstance(margin, dict):
        shares = f"A {_percent(margin['a'])}, B {_percent(margin['b'])}"
        parts = [f"margins {shares} and C at {_percent(margin['confidence'])} confidence"]
    elif margin is not None:
        parts = [f"a margin up to the {_percent(margin)} quantile"]
    parts.append(f"floor {_percent(floor)}" if floor else "no floor")
    if settings["scale_to"] is not None:
        parts.insert(0, f"scaled to {_target(settings)}")
    return "; ".join(parts)


def adjustments(settings: Settings) -> list[str]:
    """The steps from the estimate to the final PD, in their order."""
    steps = []
    if settings["method"] == "prudent" or settings.get("by_grade"):
        steps.append("A PD below that of a better grade is raised to it: the running maximum.")
    if settings["scale_to"] is not None:
        how = "one factor" if settings["scale_by"] == "factor" else "one shift of the logits"
        whose = "last year's" if settings.get("scale_mix") == "latest" else "window's"
        steps.append(
            f"The curve is scaled by {how} until its mean, weighted by the {whose} obligors, is "
            f"{_target(settings)}{', but only upward' * settings['scale_up_only']}."
        )
    steps += _margins(settings)
    if settings["floor"]:
        steps.append(f"No PD is left below the floor of {_percent(settings['floor'])}.")
    return steps


def _target(settings: Settings) -> str:
    return _TARGETS.get(settings["scale_to"]) or _percent(settings["scale_to"])


def _margins(settings: Settings) -> Iterator[str]:
    margin = settings["margin"]
    base = "estimate" if settings["scale_to"] is None else "scaled PD"
    if isinstance(margin, dict):
        for key, why in (("a", "weaknesses of data and method"), ("b", "changes in the business")):
            reason = margin[f"{key}_reason"]
            given = f" The reason given: “{reason}”" if reason else " No reason is given."
            yield (
                f"Margin {key.upper()}, for {why}, adds {_percent(margin[key])} of the {base}."
                + given * bool(reason or margin[key])
            )
        yield (
            f"Margin C, for the error of estimation, adds the share by which the "
            f"{_percent(margin['confidence'])} quantile of the {margin['by']}'s posterior exceeds "
            "its median."
        )
    elif margin is not None:
        yield (
            f"A margin of conservatism is added: the posterior's {_percent(margin)} quantile less "
            f"its {settings.get('estimate', 'mean')}, and never less than zero."
        )
    if margin is not None:
        kept = settings["method"] != "independent"
        yield (
            "A PD with its margin is "
            + "raised to any better grade's, and is " * kept
            + "at most 100%."
        )


def settings_of(settings: Settings) -> list[tuple[str, str]]:
    """The keys that are set, each with its value as JSON."""
    return [
        (key, json.dumps(value, ensure_ascii=False))
        for key, value in settings.items()
        if value is not None and value != {}
    ]


def provenance(record: Mapping[str, Any]) -> list[tuple[str, str]]:
    return [
        ("Data", record["job"]["data"] or "given from Python"),
        *(("Reading", line) for line in record["reading"].get("summary", ())),
        *(("Warning", line) for line in record["reading"].get("warnings", ())),
        ("SHA-256 of the counts", record["input_hash"]),
        ("SHA-256 of the job", record["job_hash"]),
        ("Seed", str(record["job"]["seed"])),
        ("Store format", str(record["format_version"])),
        ("Computed with", ", ".join(f"{k} {v}" for k, v in record["versions"].items())),
    ]


def _percent(value: float) -> str:
    return f"{100 * value:g}%"


def _window(settings: Settings) -> Iterator[str]:
    window = settings["window"]
    years = {1: "its own year alone", "all": "all years", "expanding": "all years up to its own"}
    yield f"An estimate uses {years.get(window) or f'the {window} years that end with its own'}."
    if "by_grade" in settings:
        yield "Each grade is estimated apart." if settings["by_grade"] else "All grades are pooled."
    if "counts" in settings and window != 1:
        yield _COUNTS[settings["counts"]]


def _priors(settings: Settings) -> Iterator[str]:
    if "prior" in settings:
        yield f"The prior is {_prior(settings['prior'])}."
    for grade, prior in settings.get("priors", {}).items():
        yield f"For grade {grade}, the prior is {_prior(prior)}."
    if on := settings.get("prior_on"):
        yield f"The prior is on the {'PDs of the window' if on == 'window' else 'long-run PDs'}."


def _curve_prior(settings: Settings) -> Iterator[str]:
    reference, span = settings["reference"], settings["span"]
    if reference is None:
        prior = _prior(settings["prior"]).replace("to each grade", "to the whole portfolio")
        frame = "in a typical year" if settings["prior_on"] == "window" else "in the long run"
        yield f"The prior of the portfolio's PD {frame} is {prior}."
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
            f"With a probability of {_percent(doubt)} the reference is taken to say nothing of the "
            "curve's shape and little of its level, so that the counts can overrule it."
        )


def _origin(source: Settings | None) -> str:
    if source is None:
        return "PDs by grade that the job gives"
    first, last = source["years"]
    return (
        f"PDs learned from {source['data'] or 'other counts'}{f', {first} to {last}' * bool(last)} "
        f"({counted(source['portfolios'], 'portfolio')}, {source['obligors']:,} obligor-years and "
        f"{counted(source['defaults'], 'default')})"
    )


def _prior(prior: Settings) -> str:
    if prior["kind"] == "beta":
        ends = f"{_percent(prior['lower'])} to {_percent(prior['upper'])}"
        return f"an expert's Beta({prior['alpha']:g}, {prior['beta']:g}) on {ends}"
    text, upper = _PRIORS[prior["kind"]], prior.get("upper", 1)
    if isinstance(upper, dict):
        return f"{text}, cut off at the data's own {_percent(upper['confidence'])} upper bound"
    return text if upper in (1, None) else f"{text}, cut off at {_percent(upper)}"


def _cycle(settings: Settings) -> Iterator[str]:
    if settings.get("asset_correlation") == 0:
        yield "The asset correlation is 0, so defaults are independent and there is no cycle."
        return
    for key in ("asset_correlation", "time_correlation"):
        value, name = settings.get(key), key.replace("_", " ")
        if isinstance(value, list):
            yield f"The {name} has a uniform prior from {value[0]:g} to {value[1]:g}."
        elif isinstance(value, dict):
            a, b = value["alpha"], value["beta"]
            yield f"The {name} has a Beta({a:g}, {b:g}) prior, whose mean is {a / (a + b):.2f}."
        elif value == "estimate":
            yield f"The {name} is fitted by maximum likelihood, and then taken as known."
        elif value is not None:
            yield f"The {name} is fixed at {value:g}."
