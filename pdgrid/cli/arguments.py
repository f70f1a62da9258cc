"""The arguments and options that the commands which read results or data share."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

Store = Annotated[str, typer.Argument(metavar="STORE", help="The results: a folder or a URL.")]
Calibrations = Annotated[
    list[str] | None, typer.Option(metavar="NAME", help="Only this calibration; may be repeated.")
]
FiledCalibration = Annotated[
    str | None, typer.Option(metavar="NAME", help="By default, the one that the report leads with.")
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


def _output(files: str) -> Any:
    return typer.Option("--output", "-o", metavar="FILE", help=f"Write {files} instead.")


_RECORDS = "records (.csv, .json, .parquet, .xlsx)"
RecordFile = Annotated[Path | None, _output(f"the {_RECORDS}")]
RecordsOrPicture = Annotated[Path | None, _output(f"a chart (.png, .svg, .pdf) or {_RECORDS}")]
RecordsOrPage = Annotated[Path | None, _output(f"a page (.html) or {_RECORDS}")]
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
Reading = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="A job key about reading, as in sheet=2024."),
]
