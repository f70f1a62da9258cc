from typing import Annotated

import typer

from pdgrid.cli.terminal import columns, emit
from pdgrid.errors import InputError

_MOST_ROWS = 12


def elicit(
    minimum: Annotated[float, typer.Option("--minimum", "--min", help="The lowest PD.")] = 0.0,
    maximum: Annotated[float, typer.Option("--maximum", "--max", help="The highest PD.")] = 1.0,
    mean: float | None = None,
    mode: float | None = None,
    median: float | None = None,
    quantile: Annotated[
        list[str] | None,
        typer.Option(metavar="LEVEL=PD", help="As in 0.9=0.02: a 90% chance of a PD below 2%."),
    ] = None,
    obligors: Annotated[
        int, typer.Option(min=1, max=10**9, help="The pool for which defaults are predicted.")
    ] = 100,
) -> None:
    """Fit a four-parameter Beta prior to an expert's statements. PDs are fractions."""
    from pdgrid.job.elicit import fit_statements
    from pdgrid.models.elicitation import HONOURED_WITHIN

    stated = {"minimum": minimum, "maximum": maximum, "mean": mean, "mode": mode, "median": median}
    options = {name: f"--{name}" for name in stated} | {"quantiles": "--quantile"}
    fitted = fit_statements(stated | {"quantiles": list(map(_pair, quantile or []))}, options)
    rows = [
        [c.statement, f"{c.stated:.4g}", f"{c.fitted:.4g}", "" if c.honoured else "NOT HONOURED"]
        for c in fitted.comparisons
    ]
    emit(columns(["statement", "stated", "fitted", ""], rows))
    if not all(comparison.honoured for comparison in fitted.comparisons):
        emit(
            f"\nThe best fit misses the marked statements by more than {HONOURED_WITHIN:.0%}. "
            "They conflict; take them back to the expert."
        )
    expected = fitted.expected_defaults(obligors)
    emit(f"\nIn a pool of {obligors:,}, {expected:,.2f} defaults are expected.")
    ranges = fitted.predicted_defaults(obligors, _MOST_ROWS)
    labels = [f"{low:,}" if low == high else f"{low:,} to {high:,}" for low, high in ranges]
    rows = [[label, f"{p:.1%}"] for label, p in zip(labels, ranges.values(), strict=True)]
    emit(columns(["defaults", "probability"], rows))
    emit(f"\nPaste this into a calibration:\n{fitted.toml()}")


def _pair(text: str) -> tuple[float, float]:
    try:
        level, pd = map(float, text.replace(":", "=").split("="))
    except ValueError:
        raise InputError(
            f"--quantile: expected LEVEL=PD such as 0.9=0.02, found {text!r}"
        ) from None
    return level, pd
