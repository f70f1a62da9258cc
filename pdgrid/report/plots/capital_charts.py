"""The charts of `bridge` and `sensitivity`: a waterfall and a tornado. Each takes their records."""

import math

import numpy as np
import pandas as pd

from pdgrid.errors import InputError
from pdgrid.report.book_tables import by_owner, leading_figure, owner_of, step_labels
from pdgrid.report.columns import column
from pdgrid.report.digits import PERCENT
from pdgrid.report.plots.shapes import (
    BLUE,
    GREY,
    ORANGE,
    Axis,
    Bar,
    Chart,
    Line,
    Subplot,
    label_axis,
    linear_axis,
    shortened,
)

_HALF = 0.32
"""Half a bar's thickness."""
_MOST_PANELS = 6


def waterfall_chart(frame: pd.DataFrame) -> Chart:
    """Of the RWA, or else of the risk weight: for the bank, or else for each portfolio."""
    name, owners = leading_figure(frame), _owners(frame)
    panels = [_waterfall(own, name, len(owners) > 1) for own in owners]
    whose = owner_of(owners[0]) if len(owners) == 1 else "Portfolios"
    return Chart(f"{whose}: from the old {column(name).title} to the new", panels, height=0.25)


def tornado_chart(frame: pd.DataFrame) -> Chart:
    """The change of the risk weight in each case, with the largest on top."""
    owners = _owners(frame)
    panels = [_tornado(own, len(owners) > 1) for own in owners]
    height = 0.05 + 0.022 * max(len(panel.y.ticks) for panel in panels)
    whose = owner_of(owners[0]) if len(owners) == 1 else "Portfolios"
    return Chart(f"{whose}: the risk weight in each case", panels, height=height)


def _owners(frame: pd.DataFrame) -> list[pd.DataFrame]:
    """The records to draw: the last, if they are the bank's, or else those of some portfolios."""
    owners = [own for own in by_owner(frame) if own[leading_figure(frame)].notna().any()]
    if not owners:
        raise InputError("there is no risk weight to draw")
    if owners[-1]["portfolio"].isna().all():
        return owners[:1] if frame["portfolio"].nunique() == 1 else owners[-1:]
    if len(owners) > _MOST_PANELS:
        raise InputError(f"a chart holds {_MOST_PANELS} portfolios; choose some with --portfolio")
    return owners


def _waterfall(records: pd.DataFrame, name: str, titled: bool) -> Subplot:
    """Small changes would vanish beside the ends, so the axis starts near the lowest level."""
    values, style = records[name].fillna(0).to_numpy(), column(name).style
    levels = np.cumsum(values[:-1])
    texts = style.texts(records[name], PERCENT)
    changes = column(f"{name}_change").style.texts(records[name], PERCENT)
    reach = np.ptp(levels) or abs(levels[0]) or 1
    low, high = max(levels.min() - 0.5 * reach, 0), levels.max() + 0.25 * reach
    shapes: list[Line | Bar] = []
    for x in (0, len(values) - 1):
        shapes.append(Bar(x - _HALF, x + _HALF, low, values[x], GREY, texts[x]))
    for x, level in enumerate(levels):
        shapes.append(Line([x + _HALF, x + 1 - _HALF], [level, level], colour=GREY, dashes=":"))
        if x:
            colour = ORANGE if values[x] > 0 else BLUE
            shapes.append(Bar(x - _HALF, x + _HALF, levels[x - 1], level, colour, changes[x]))
    cut = " (the axis does not start at 0)" if low else ""
    y = linear_axis(low, high, PERCENT if name == "risk_weight" else None, column(name).title + cut)
    title = shortened(owner_of(records), 60) if titled else ""
    return Subplot(label_axis(step_labels(records)), y, shapes, title)


def _tornado(records: pd.DataFrame, titled: bool) -> Subplot:
    filed, cases = records["risk_weight"].iloc[0], records.iloc[1:]
    cases = cases.sort_values("risk_weight_change", key=abs, kind="stable", na_position="first")
    texts = column("risk_weight_change").style.texts(cases["risk_weight_change"], PERCENT)
    shapes: list[Line | Bar] = []
    for y, (weight, text) in enumerate(zip(cases["risk_weight"], texts, strict=True)):
        end, text = (filed, "failed") if math.isnan(weight) else (weight, text)
        colour = ORANGE if end > filed else BLUE
        shapes.append(Bar(filed, end, y - _HALF, y + _HALF, colour, text, sideways=True))
    top = max(len(cases), 1) - 0.4
    shapes.append(Line([filed] * 2, [-0.6, top], f"as filed: {PERCENT.fixed(filed, 1)}", GREY))
    low, high = records["risk_weight"].min(), records["risk_weight"].max()
    room = 0.14 * ((high - low) or filed or 1)
    x = linear_axis(
        low - room, high + room, PERCENT, "Risk weight; the labels are percentage points"
    )
    y_axis = Axis(-0.6, top, dict(enumerate(cases["case"])))
    return Subplot(x, y_axis, shapes, shortened(owner_of(records), 60) if titled else "")
