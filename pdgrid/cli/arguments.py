"""The arguments and options that the commands which read results or data share."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import typer


def filter_option(what: str) -> Any:
    return typer.Option(metavar="NAME", help=f"Only this {what}; may be repeated.")


def output_option(help: str, metavar: str | None = "FILE") -> Any:
    return typer.Option("--output", "-o", metavar=metavar, help=help)


def keys_option(help: str, flag: str = "--set") -> Any:
    return typer.Option(flag, metavar="KEY=VALUE", help=help)


Store = Annotated[str, typer.Argument(metavar="STORE", help="The results: a folder or a URL.")]
Calibrations = Annotated[list[str] | None, filter_option("calibration")]
FiledCalibration = Annotated[
    str | None, typer.Option(metavar="NAME", help="By default, the one that the report leads with.")
]
Portfolios = Annotated[list[str] | None, filter_option("portfolio")]
Years = Annotated[
    list[int] | None,
    typer.Option("--year", metavar="YEAR", help="Only this year; may be repeated."),
]
Grades = Annotated[list[str] | None, filter_option("grade")]
Variables = Annotated[
    list[str] | None, typer.Option(metavar="NAME", help="Use only this variable; may be repeated.")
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
Output = Annotated[Path, output_option("The file to write.")]
TomlFile = Annotated[Path | None, output_option("Write it here; else print it.", "FILE.toml")]
PICTURES = (".png", ".svg", ".pdf")
_RECORDS = "records (.csv, .json, .parquet, .xlsx)"
RecordsOrPicture = Annotated[
    Path | None, output_option(f"Write a chart (.png, .svg, .pdf) or {_RECORDS} instead.")
]
Data = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Test the stored PDs against these counts.")
]
AssetCorrelation = Annotated[
    float | None,
    typer.Option(help="For the one-factor test; by default the calibration's, or else 0.12."),
]
SideBySide = Annotated[
    bool, typer.Option("--side-by-side", help="One column of final PDs for each calibration.")
]
Reading = Annotated[list[str] | None, keys_option("A job key about reading, as in sheet=2024.")]


class Choice(NamedTuple):
    """The filters, in the order in which the public functions take them."""

    calibration: Calibrations = None
    portfolio: Portfolios = None
    year: Years = None
    grade: Grades = None


@dataclass
class Display:
    """How the runner gives a command's records."""

    unit: Unit = "percent"
    format: Format = "table"
    output: Annotated[Path | None, output_option(f"Write the {_RECORDS} instead.")] = None
    others: ClassVar[tuple[str, ...]] = ()
    """The endings of further kinds of file that the command can write."""


@dataclass
class DisplayOrPicture(Display):
    output: RecordsOrPicture = None
    others = PICTURES


@dataclass
class DisplayOrPage(Display):
    output: Annotated[
        Path | None, output_option(f"Write a page (.html) or {_RECORDS} instead.")
    ] = None
    others = (".html",)
