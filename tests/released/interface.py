"""The public interface as plain data. Run this file at a release to print its record."""

import dataclasses
import inspect
import json
from typing import Literal, get_args, get_origin, get_type_hints

import typer

import pdgrid
from pdgrid.analysis.verification import Verification
from pdgrid.cli import app
from pdgrid.engine.lifecycle.monitoring import Status
from pdgrid.job import Job
from pdgrid.models.table import METHODS


def signature(function):
    """Each parameter as text: its kind, its name and any default."""
    described = []
    for parameter in inspect.signature(function).parameters.values():
        default = "<function>" if callable(parameter.default) else repr(parameter.default)
        given = "" if parameter.default is parameter.empty else f" = {default}"
        described.append(f"{parameter.kind.name.lower()} {parameter.name}{given}")
    return described


def choices(hint):
    if get_origin(hint) is Literal:
        return list(get_args(hint))
    return [choice for inner in get_args(hint) for choice in choices(inner)]


def options(command):
    """Each spelling of each option, and each argument by its position."""
    found, arguments = {}, [p for p in command.params if p.param_type_name == "argument"]
    hints = get_type_hints(command.callback)
    for parameter in command.params:
        facts = {"required": parameter.required, "default": parameter.default}
        facts |= {"flag": getattr(parameter, "is_flag", False), "multiple": parameter.multiple}
        facts["choices"] = choices(hints[parameter.name])
        names = [*parameter.opts, *parameter.secondary_opts]
        if parameter in arguments:
            names = [f"argument {arguments.index(parameter) + 1}"]
        found |= {name: {key: fact for key, fact in facts.items() if fact} for name in names}
    return json.loads(json.dumps(found, default=str))


def commands():
    root = typer.main.get_command(app)
    return {"": root} | root.commands


def job_keys():
    return {name: sorted(table.model_fields) for name, table in ({"": Job} | METHODS).items()}


def result_fields():
    kinds = Status, Verification
    return {kind.__name__: [field.name for field in dataclasses.fields(kind)] for kind in kinds}


if __name__ == "__main__":
    public = {name: getattr(pdgrid, name) for name in pdgrid.__all__}
    record = {
        "functions": {n: signature(f) for n, f in public.items() if inspect.isfunction(f)},
        "errors": {n: c.__base__.__name__ for n, c in public.items() if inspect.isclass(c)},
        "commands": {name: options(command) for name, command in commands().items()},
        "job_keys": job_keys(),
        "result_fields": result_fields(),
    }
    print(json.dumps(record, indent=1))
