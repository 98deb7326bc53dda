"""The failures that a user can mend. Each message names the cause and the cure."""

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType


class GeonetError(Exception):
    """Base of every error that geonet raises on purpose."""

    exit_status = 2


class InputError(GeonetError, ValueError):
    """A file, field or option is wrong."""


class InfeasibleError(GeonetError):
    """The input is well formed, but no answer meets its demands."""

    exit_status = 3


class UnreachableError(InfeasibleError):
    """Required vertices cannot be joined. Callers turn `vertices` into their own names."""

    def __init__(self, vertices: list[int]) -> None:
        super().__init__(f"{len(vertices)} required vertices cannot be reached")
        self.vertices = vertices


def optional_import(module: str, extra: str, purpose: str) -> ModuleType:
    """Import part of an extra, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{purpose} needs {module.split('.')[0]}. "
            f'In the folder of the geonet checkout, run: pip install ".[{extra}]"'
        ) from None


def suggestion(wrong: str, known: Iterable[object], what: str) -> str:
    names = [str(name) for name in known]
    if close := difflib.get_close_matches(wrong, names, 1):
        return f"Did you mean '{close[0]}'?"
    listed = ", ".join(names[:25]) + (", …" if len(names) > 25 else "")
    return f"Use one of the {what}: {listed}." if names else f"There are no {what}."
