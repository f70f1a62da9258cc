"""The sentences that several methods use to describe themselves."""

from collections.abc import Iterator, Mapping
from typing import Any

Settings = Mapping[str, Any]
"""Keys as a store records them."""

INDEPENDENT = (
    "Defaults are independent given the PDs. An economic cycle is not modelled, so the "
    "intervals leave out the uncertainty that it causes."
)
ORDERED = "A worse grade has a higher PD. This is imposed, and the data cannot overturn it."
FACTOR = (
    "Defaults are independent given one standard normal factor a year, which follows a "
    "first-order autoregression. The long-run PD does not change within the window."
)
SHARED_FACTOR = "All grades share the factor and the asset correlation."
SMOOTHING = (
    "A grade with few defaults takes its PD largely from the others. Smoothing may not be used to "
    "get round scarce data (EBA/GL/2017/16, paragraph 96)."
)
_WINDOWS = {1: "its own year alone", "all": "all years", "expanding": "all years up to its own"}
_PRIORS = {
    "jeffreys": "Jeffreys, which adds half a default to {}",
    "uniform": "uniform, which adds one default to {}",
    "conservative": "conservative, with density 1 / (1 - PD)",
    "elicited": "a Beta fitted to an expert's statements",
    "mixture": "a weighted mixture of several experts' Betas",
}


def percent(value: float) -> str:
    return f"{100 * value:g}%"


def window(years: Any) -> str:
    return f"An estimate uses {_WINDOWS.get(years) or f'the {years} years that end with its own'}."


def prior(keys: Settings, pool: str = "each grade") -> str:
    if keys["kind"] == "beta":
        ends = f"{percent(keys['lower'])} to {percent(keys['upper'])}"
        return f"an expert's Beta({keys['alpha']:g}, {keys['beta']:g}) on {ends}"
    text, upper = _PRIORS[keys["kind"]].format(pool), keys.get("upper", 1)
    if isinstance(upper, dict):
        return f"{text}, cut off at the data's own {percent(upper['confidence'])} upper bound"
    return text if upper in (1, None) else f"{text}, cut off at {percent(upper)}"


def correlations(settings: Settings) -> Iterator[str]:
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
