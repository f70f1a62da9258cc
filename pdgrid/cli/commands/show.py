from typing import Annotated, Literal

import typer


def show(
    store: Annotated[str, typer.Argument(metavar="STORE")],
    calibration: str | None = None,
    portfolio: str | None = None,
    year: int | None = None,
    format: Literal["table", "csv", "json"] = "table",
) -> None:
    """Print stored results."""
    from pdgrid.analysis.tidy import tidy
    from pdgrid.cli.results import print_tables
    from pdgrid.store.reader import open_results

    frame = tidy(open_results(store), calibration, portfolio, year)
    if format == "table":
        print_tables(frame)
    elif format == "csv":
        print(frame.to_csv(index=False), end="")
    else:
        print(frame.to_json(orient="records", double_precision=15))
