"""Groups of options, which Typer lacks.

A command's parameter whose type is a class of this package stands for that class's fields. Each
field becomes an option, and the command is given an instance.
"""

from collections.abc import Callable
from functools import wraps
from inspect import Parameter, Signature, signature
from typing import Any


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """The command as Typer needs it, with one parameter for each option."""
    groups, options = {}, list[Parameter]()
    for name, parameter in signature(command).parameters.items():
        if parameter.annotation.__module__.startswith(f"{__package__}."):
            groups[name] = parameter.annotation
            options += signature(parameter.annotation).parameters.values()
        else:
            options.append(parameter)

    @wraps(command)
    def call(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(**{key: given.pop(key) for key in signature(group).parameters})
        command(**given)

    call.__annotations__ = {option.name: option.annotation for option in options}
    call.__signature__ = Signature([o.replace(kind=o.KEYWORD_ONLY) for o in options])  # type: ignore[attr-defined]
    return call
