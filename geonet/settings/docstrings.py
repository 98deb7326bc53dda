"""Explain a function's keywords from the options that they are."""

import inspect
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

from geonet.settings.options import explained, grouped

Function = TypeVar("Function", bound=Callable[..., Any])

_PROGRESS = "Called several times a second with the seconds spent, the objective and the bound."
_IN_PYTHON = {"config": " It may also be a dict of the same."}
_TABLES = {
    "costs": "A dict of the costs of digging, such as {'default': 60, 'surface': {'gravel': 30}}.",
    "sizes": "A list of dicts or a DataFrame, with each cable's or pipe's name, capacity and cost.",
    "site_sizes": "The same for the sizes of a site.",
    "simultaneity": "A dict of customers to factor, such as {1: 1, 20: 0.35}, or one for each class.",
    "fibre": "A dict of the figures to change in [fibre], such as {'split': 64}.",
    "power": "A dict of the figures to change in [power], such as {'volts': 415}.",
    "hydraulics": "A dict of the figures to change for water, such as {'hazen_williams': 120}.",
    "heat": "A dict of the figures to change in [heat], such as {'supply_temperature': 70}.",
    "cases": "A list of dicts, each with a load case's name, load, generation and supply_voltage.",
    "plant_fields": "A config's [plant] as a dict: which field of a layer holds what.",
}


def with_keywords(function: Function) -> Function:
    """List the options of the command of the same name, between the docstring's text and example."""
    command, lines = function.__name__, []
    groups = {
        heading: [
            (option.name, explained(command, option) + _IN_PYTHON.get(option.name, ""))
            for option in options
        ]
        for heading, options in grouped(command).items()
    }
    keywords = inspect.signature(function).parameters
    if tables := [(name, text) for name, text in _TABLES.items() if name in keywords]:
        groups["Tables, as in a config"] = tables
    if "progress" in keywords:
        groups["Run"].append(("progress", _PROGRESS))
    for heading, entries in groups.items():
        lines += [f"{heading}:"]
        for name, text in entries:
            lines += textwrap.wrap(
                f"{name}: {text}", 96, initial_indent="    ", subsequent_indent="        "
            )
        lines += [""]
    text, prompt, example = inspect.cleandoc(function.__doc__ or "").partition(">>>")
    function.__doc__ = text + "\n".join([*lines, "Example:", prompt + example])
    return function
