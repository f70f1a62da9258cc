"""The arguments and options that the commands which read results or data share."""

from pathlib import Path
from typing import Annotated, Literal

import typer

Store = Annotated[str, typer.Argument(metavar="STORE", help="The results: a folder or a URL.")]
Calibrations = Annotated[
    list[str] | None, typer.Option(metavar="NAME", help="Only this calibration; may be repeated.")
]
Portfolios = Annotated[
    list[str] | None, typer.Option(metavar="NAME", help="Only this portfolio; may be repeated.")
]
Years = Annotated[
    list[int] | None,
    typer.Option("--year", metavar="YEAR", help="Only this year; may be repeated."),
]
Grades = Annotated[
    list[str] | None, typer.Option(metavar="NAME", help="Only this grade; may be repeated.")
]
Quantiles = Annotated[
    list[float] | None,
    typer.Option(metavar="LEVEL", help="Add a posterior quantile, such as 0.75; may be repeated."),
]
Format = Annotated[
    Literal["table", "csv", "json"],
    typer.Option(help="csv and json give PDs as fractions, at full precision."),
]
Unit = Annotated[Literal["percent", "bp"], typer.Option(help="How PDs are shown to a reader.")]
Output = Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="The file to write.")]
RecordFile = Annotated[
    Path | None,
    typer.Option(
        "--output",
        "-o",
        metavar="FILE",
        help="Write the records to a .csv, .json, .parquet or .xlsx file instead.",
    ),
]
Reading = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="A job key about reading, as in sheet=2024."),
]
