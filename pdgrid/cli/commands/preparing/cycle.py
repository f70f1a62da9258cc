from pathlib import Path
from typing import Annotated

import typer

import pdgrid
from pdgrid.cli import arguments
from pdgrid.cli.arguments import keys_option
from pdgrid.cli.assignments import job_keys
from pdgrid.cli.terminal import emit, say, warnings_said


def cycle(
    data: Annotated[str, typer.Argument(metavar="PANEL", help="Counts over many years.")],
    macro: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Regress the index on this history.")
    ] = None,
    variable: arguments.Variables = None,
    output: arguments.TomlFile = None,
    first_year: Annotated[int | None, typer.Option(help="Leave out earlier counts.")] = None,
    last_year: Annotated[int | None, typer.Option(help="Leave out later counts.")] = None,
    setting: Annotated[list[str] | None, keys_option("A key for reading the panel.")] = None,
    macro_setting: Annotated[
        list[str] | None, keys_option("A key for reading the history.", "--set-macro")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file.")] = False,
) -> None:
    """Make an index of the credit cycle for `smooth` from a long panel."""
    from pdgrid.analysis.panels import check_keys
    from pdgrid.cli.progress import busy
    from pdgrid.job.learned import LearnedCycle

    if output is not None:
        LearnedCycle.check_output(output, "cycle", overwrite)
    check_keys(keys := job_keys(setting), "cycle")  # or `--set years=...` would clash below
    years, reading = (first_year, last_year), job_keys(macro_setting, "--set-macro")
    with warnings_said():
        with busy():
            learned = pdgrid.cycle(
                data, macro, variables=variable, years=years, macro_reading=reading, **keys
            )
        say("\n".join(learned.summary))
    if output is None:
        emit(learned.to_toml().rstrip())
    else:
        learned.write(output)
        say(f"The cycle is in {output}")
