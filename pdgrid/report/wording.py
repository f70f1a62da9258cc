"""Adjustments and provenance in plain words. A method describes its own model."""

import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from pdgrid.models.margins import Categories
from pdgrid.models.method import Method
from pdgrid.models.words import percent

_TARGETS = {
    "pooled": "the pooled default rate",
    "average": "the average of the yearly default rates",
    "bound": "the bound of the whole portfolio",
}


def biases(methods: Iterable[Method]) -> list[str]:
    """What the reader must know of the methods whose estimate is their mean."""
    found = (method.bias_of_means for method in methods if method.estimate == "mean")
    return list(dict.fromkeys(filter(None, found)))


def recipe(method: Method) -> Iterator[str]:
    """The adjustments, each in a few words."""
    if method.scale_to is not None:
        yield f"scaled to {_target(method.scale_to)}"
    if isinstance(margin := method.margin, Categories):
        shares = f"A {percent(margin.a)}, B {percent(margin.b)}"
        yield f"margins {shares} and C at {percent(margin.confidence)} confidence"
    else:
        yield "no margin" if margin is None else f"a margin up to the {percent(margin)} quantile"
    yield f"floor {percent(method.floor)}" if method.floor else "no floor"


def adjustments(method: Method) -> Iterator[str]:
    """The steps from the estimate to the final PD, in their order."""
    if method.keeps_order and method.may_invert():
        yield "A PD below that of a better grade is raised to it: the running maximum."
    if method.scale_to is not None:
        how = "one factor" if method.scale_by == "factor" else "one shift of the logits"
        whose = "last year's" if method.scale_mix == "latest" else "window's"
        yield (
            f"The curve is scaled by {how} until its mean, weighted by the {whose} obligors, is "
            f"{_target(method.scale_to)}{', but only upward' if method.scale_up_only else ''}."
        )
    if isinstance(margin := method.margin, Categories):
        yield from _categories(margin, "estimate" if method.scale_to is None else "scaled PD")
    elif margin is not None:
        yield (
            f"A margin of conservatism is added: the posterior's {percent(margin)} quantile less "
            f"its {method.estimate}, and never less than zero."
        )
    if margin is not None:
        raised = "raised to any better grade's, and is " if method.keeps_order else ""
        yield f"A PD with its margin is {raised}at most 100%."
    if method.floor:
        yield f"No PD is left below the floor of {percent(method.floor)}."
    for grade, own in method.overrides.items():
        when = f" in {', '.join(map(str, own.years))}" if own.years else ""
        yield f"An override sets {grade} to {percent(own.pd)}{when}. The reason: “{own.reason}”"


def _target(scale_to: float | str) -> str:
    return _TARGETS[scale_to] if isinstance(scale_to, str) else percent(scale_to)


def _categories(margin: Categories, base: str) -> Iterator[str]:
    for letter, purpose, share, reason in (
        ("A", "weaknesses of data and method", margin.a, margin.a_reason),
        ("B", "changes in the business", margin.b, margin.b_reason),
    ):
        text = f"Margin {letter}, for {purpose}, adds {percent(share)} of the {base}."
        if reason:
            yield f"{text} The reason given: “{reason}”"
        else:
            yield f"{text} No reason is given." if share else text
    yield (
        f"Margin C, for the error of estimation, adds the share by which the "
        f"{percent(margin.confidence)} quantile of the {margin.by}'s posterior exceeds its median."
    )


def settings_of(settings: Mapping[str, Any]) -> list[tuple[str, str]]:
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
