"""The margin of conservatism: a plain posterior quantile, or categories A + B + C.

The categories are those of EBA/GL/2017/16, paragraphs 42 to 47: A for weaknesses of data and
method, B for changes in the business, and C for the error of estimation.
"""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, StrictStr

from pdgrid.errors import CellFailure
from pdgrid.models.cell import Estimate
from pdgrid.models.keys import Table, number
from pdgrid.numerics.compiled import Floats
from pdgrid.numerics.lookup import quantile_at

CATEGORY_VARIABLES = "pd_margin_a", "pd_margin_b", "pd_margin_c"

_share = number("a share of the PD from 0 to 2, such as 0.1 for 10%", lambda v: 0 <= v <= 2)
_confidence = number("a level above 0.5 and up to 0.999", lambda v: 0.5 < v <= 0.999)
_level = number(
    "a level from 0.001 to 0.999, or a table such as {a = 0.05, b = 0.1, confidence = 0.75}",
    lambda v: 0.001 <= v <= 0.999,
)


class Categories(Table):
    """A and B are shares of the scaled estimate; C is that times (quantile / median - 1)."""

    a: Annotated[float, BeforeValidator(_share)] = 0.0
    b: Annotated[float, BeforeValidator(_share)] = 0.0
    confidence: Annotated[float, BeforeValidator(_confidence)] = 0.75
    by: Literal["grade", "portfolio"] = "grade"
    a_reason: StrictStr | None = None
    b_reason: StrictStr | None = None

    def amounts(self, curve: Floats, estimate: Estimate) -> dict[str, Floats]:
        quantiles = estimate.graded["pd_quantile"]
        if self.by == "portfolio" and len(curve) > 1:
            if np.isnan(estimate.overall["portfolio_pd"]):
                raise CellFailure("a margin by portfolio needs obligors, and there are none")
            quantiles = estimate.overall["portfolio_pd_quantile"]
        c = quantile_at(quantiles, self.confidence) / quantile_at(quantiles, 0.5) - 1
        shares = zip(CATEGORY_VARIABLES, (self.a, self.b, c), strict=True)
        return {name: curve * share for name, share in shares}


def _level_or_categories(value: Any) -> Any:
    table = isinstance(value, dict | Categories)
    return Categories.model_validate(value) if table else _level(value)


Margin = Annotated[float | Categories, BeforeValidator(_level_or_categories)]


def margin_amounts(margin: float | Categories, curve: Floats, estimate: Estimate) -> Floats:
    """What the margin adds to the scaled curve; its categories go into the estimate."""
    graded = estimate.graded
    if isinstance(margin, Categories):
        parts = margin.amounts(curve, estimate)
        graded |= parts
        return np.asarray(sum(parts.values()))
    return np.maximum(quantile_at(graded["pd_quantile"], margin) - graded["pd_estimate"], 0)


def doubts_about(margin: float | Categories) -> list[str]:
    """Values that are allowed, but more likely a slip."""
    if isinstance(margin, Categories):
        return [
            f"margin.{name} = {share:g} adds {share:.0%} of the PD; for {share:g}% write "
            f"{share / 100:g}"
            for name, share in (("a", margin.a), ("b", margin.b))
            if share >= 1
        ]
    if margin <= 0.5:
        return [
            f"margin = {margin:g} is the level of a quantile, and not above the median; to add "
            f"{margin:.0%} of the PD write margin = {{a = {margin:g}}}"
        ]
    return []
