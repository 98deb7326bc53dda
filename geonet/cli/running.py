"""Run one command: progress and warnings to standard error, the answer to standard output."""

import json
import logging
import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import geonet
from geonet.cli.answers import Answer
from geonet.errors import GeonetError
from geonet.interrupts import SaveAbandoned
from geonet.settings.options import COMMANDS

INTERRUPTED = 130
SECONDS_BETWEEN_LINES = 2.0  # Where standard error is not a terminal.
_DEFAULT_OUTPUTS = {
    "design": "plan",
    "protect": "protected",
    "restore": "restore",
    "patrol": "patrol",
    "study": "study",
    "reinforce": "reinforced",
}


class _Terminal(logging.Handler):
    """One line of progress that is rewritten in place, with messages above it."""

    def __init__(self) -> None:
        super().__init__()
        self._live = sys.stderr.isatty()
        self._shown, self._width = -math.inf, 0

    def emit(self, record: logging.LogRecord) -> None:
        self.clear()
        print(
            "Warning: " * (record.levelno >= logging.WARNING) + record.getMessage(), file=sys.stderr
        )

    def clear(self) -> None:
        if self._width:
            print("\r" + " " * self._width, end="\r", file=sys.stderr)
            self._width = 0

    def progress(self, seconds: float, objective: float, bound: float | None) -> None:
        from geonet.exporters.words import amount, share
        from geonet.solvers.core.result import relative_gap

        if not math.isfinite(objective):
            return
        line = f"Solving: {seconds:.1f} s, best {amount(objective)}"
        if bound is not None and math.isfinite(bound):
            line += f", bound {amount(bound)}, gap {share(relative_gap(objective, bound))}"
        if self._live:
            print("\r" + line.ljust(self._width), end="", file=sys.stderr, flush=True)
            self._width = len(line)
        elif seconds - self._shown >= SECONDS_BETWEEN_LINES:
            print(line, file=sys.stderr, flush=True)
            self._shown = seconds


@contextmanager
def _terminal() -> Iterator[_Terminal]:
    log, terminal = logging.getLogger("geonet"), _Terminal()
    level = log.level
    log.addHandler(terminal)
    log.setLevel(logging.INFO)
    try:
        yield terminal
    finally:
        terminal.clear()
        log.removeHandler(terminal)
        log.setLevel(level)


def _default_output(name: str, arguments: dict[str, Any]) -> str | None:
    """A plan is updated where it lies, unless the config or -o says otherwise."""
    if arguments.get("config"):
        from geonet.settings.config import read_config

        if "output" in read_config(arguments["config"]):
            return None
    return arguments.get("plan") or arguments.get("revise") or f"{_DEFAULT_OUTPUTS[name]}.gpkg"


def execute(
    name: str, arguments: dict[str, Any], answer_of: Callable[[Any], Answer], as_json: bool
) -> int:
    """Returns the exit status."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        with _terminal() as terminal:
            if "time_limit" in COMMANDS[name]:
                arguments["progress"] = terminal.progress
                if "output" in arguments and not arguments["output"]:
                    arguments["output"] = _default_output(name, arguments)
            if name == "compare":
                arguments["output"] = arguments["output"] or "comparison.gpkg"
            answer = answer_of(getattr(geonet, name)(**arguments))
    except SaveAbandoned:
        print(
            "A plan was found, but a second Ctrl-C stopped it from being saved. Any earlier file is "
            "whole. Run again, and let it finish saving.",
            file=sys.stderr,
        )
        return INTERRUPTED
    except KeyboardInterrupt:
        print("Interrupted before there was an answer to save.", file=sys.stderr)
        return INTERRUPTED
    except (GeonetError, MemoryError, OSError) as error:
        too_large = "There is not enough memory. Clip the input to a smaller area."
        print(f"Error: {too_large if isinstance(error, MemoryError) else error}", file=sys.stderr)
        return getattr(error, "exit_status", 2)
    if as_json:
        print(json.dumps(answer.figures, allow_nan=False))
    else:
        _print_rows(answer.rows)
    # `check` repeats the status of the run that made the plan.
    interrupted = name != "check" and answer.figures.get("status") == "interrupted"
    return INTERRUPTED if interrupted else answer.exit_status


def compile_ahead() -> int:
    from geonet.rehearsal import rehearse

    try:
        with _terminal():
            seconds = rehearse()["seconds"]
    except KeyboardInterrupt:
        return INTERRUPTED
    _print_rows([("Compiled", f"in {seconds:.0f} s")])
    return 0


def _print_rows(rows: list[tuple[str, str]]) -> None:
    from rich.console import Console
    from rich.text import Text

    console = Console(highlight=False, soft_wrap=True)
    width = min(24, max(len(label) for label, _ in rows)) + 2
    for label, text in rows:
        console.print(Text.assemble((f"{label} ".ljust(width), "bold"), text))
