from pathlib import Path
from typing import Annotated

import typer

from pdgrid.cli import job_options
from pdgrid.cli.assignments import job_keys
from pdgrid.cli.terminal import emit, say


def cycle(
    data: Annotated[str, typer.Argument(metavar="PANEL", help="Counts over many years.")],
    macro: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Regress the index on this history.")
    ] = None,
    variable: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Use only this variable; may be repeated."),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE.toml", help="Write it here; else print it."),
    ] = None,
    first_year: Annotated[int | None, typer.Option(help="Leave out earlier counts.")] = None,
    last_year: Annotated[int | None, typer.Option(help="Leave out later counts.")] = None,
    setting: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="A key for reading the panel."),
    ] = None,
    macro_setting: Annotated[
        list[str] | None,
        typer.Option("--set-macro", metavar="KEY=VALUE", help="A key for reading the history."),
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file.")] = False,
) -> None:
    """Make an index of the credit cycle for `smooth` from a long panel."""
    from pdgrid.analysis.credit_cycle import make_cycle, summary
    from pdgrid.analysis.panels import Panels
    from pdgrid.cli.progress import busy
    from pdgrid.job.learned import LearnedCycle

    if output is not None:
        LearnedCycle.check_output(output, "cycle", overwrite)
    with busy():
        panels = Panels.read(data, (first_year, last_year), job_keys(setting), "cycle")
        learned, notes = make_cycle(panels, macro, variable, job_keys(macro_setting, "--set-macro"))
    for line in [*panels.book.reading["summary"], *summary(learned)]:
        say(line)
    for line in [*panels.book.reading["warnings"], *notes]:
        job_options.warn(line)
    if output is None:
        emit(learned.to_toml().rstrip())
    else:
        learned.write(output)
        say(f"The cycle is in {output}")
