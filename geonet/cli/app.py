"""The commands, with their options drawn from the one table of them."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import typer
from typer.core import TyperCommand

import geonet
from geonet.cli import answers
from geonet.cli.running import compile_ahead, execute
from geonet.settings.declaring import REPEATED
from geonet.settings.options import (
    COMMANDS,
    OPTIONS,
    commonest,
    explained,
    flag,
    grouped,
    placeholder,
)


class Command(NamedTuple):
    help: str
    answer: Callable[[Any], answers.Answer]
    argument: str | None = None
    argument_help: str = "A plan that geonet wrote."


_WHOLE = "geonet.whole_help"
_COMMANDS = {
    "design": Command("Choose whom to connect, and along which streets.", answers.of_plan),
    "study": Command("Calculate an existing network as it is.", answers.of_plan),
    "reinforce": Command(
        "Find the cheapest work that brings a network within its limits.", answers.of_plan
    ),
    "protect": Command("Add backup routes that survive any one failure.", answers.of_plan, "plan"),
    "sequence": Command(
        "Put a plan's work in order, and cut it into phases.", answers.of_plan, "plan"
    ),
    "restore": Command("Choose which damage to repair, and in what order.", answers.of_plan),
    "patrol": Command("Find the fewest crews that inspect a network in time.", answers.of_plan),
    "check": Command(
        "Check that a plan is connected and rightly costed.", answers.of_check, "plan"
    ),
    "report": Command("Write a plan as .html, .xlsx or .png.", answers.of_path, "plan"),
    "export": Command("Write a plan for a simulator, OFDS or CAD.", answers.of_path, "plan"),
    "compare": Command(
        "Say what the second plan adds to the first, drops and resizes.",
        answers.of_comparison,
        "first second",
    ),
    "inspect": Command("Say what a file holds.", answers.of_inspection, "file", "Any input file."),
    "init": Command("Write a commented config to start from.", answers.of_path),
    "batch": Command("Run many scenarios or areas, and compare them.", answers.of_batch),
    "solve": Command("Solve a bare graph problem.", answers.of_solution, "file", "An STP file."),
}

app = typer.Typer(
    help=geonet.__doc__,
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"geonet {geonet.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_print_version, is_eager=True),
    ] = False,
) -> None:
    pass


def _parameter(name: str, kind: Any, declaration: Any, default: Any = None) -> inspect.Parameter:
    annotation = Annotated[kind, declaration]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation
    )


def _option(command: str, name: str) -> inspect.Parameter:
    """Values stay text here, and are checked where a config's and a program's are."""
    option = OPTIONS[name]
    if option.kind == "flag":
        return _parameter(name, bool | None, typer.Option(flag(name), help=option.help))
    declaration = typer.Option(
        *(["-o"] * (name == "output")),
        flag(name),
        help=explained(command, option),
        metavar=placeholder(option),
    )
    return _parameter(name, (list[str] if option.kind in REPEATED else str) | None, declaration)


def _print_whole_help(ctx: typer.Context, asked: bool) -> None:
    if asked:
        ctx.meta[_WHOLE] = True
        print(ctx.get_help())
        raise typer.Exit


class _GroupedHelp(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        rows = {
            parameter.name: row
            for parameter in self.get_params(ctx)
            if (row := parameter.get_help_record(ctx))
        }
        sections = {
            "Arguments": [
                rows.pop(name) for name in ("plan", "file", "first", "second") if name in rows
            ]
        }
        shown = grouped if ctx.meta.get(_WHOLE) else commonest
        for heading, options in shown(str(self.name)).items():
            sections[heading] = [rows.pop(option.name) for option in options if option.name in rows]
        sections.setdefault("Run", []).extend(
            row for name, row in rows.items() if name not in OPTIONS
        )
        for heading, listed in sections.items():
            if listed:
                with formatter.section(heading):
                    formatter.write_dl(listed)


def _register(name: str, command: Command) -> None:
    def call(**arguments: Any) -> None:
        del arguments["help_all"]
        as_json = bool(arguments.pop("json"))
        raise typer.Exit(execute(name, arguments, command.answer, as_json))

    parameters = [_option(name, option) for option in COMMANDS[name]]
    as_json = typer.Option("--json", help="Print one JSON object and nothing else.")
    parameters.append(_parameter("json", bool | None, as_json))
    left_out = len(COMMANDS[name]) - sum(map(len, commonest(name).values()))
    whole = typer.Option(
        "--help-all",
        help=f"Show the other {left_out} options too, and exit.",
        callback=_print_whole_help,
        is_eager=True,
        hidden=not left_out,
    )
    parameters.append(_parameter("help_all", bool, whole, False))
    for at, argument in enumerate((command.argument or "").split()):
        default = None if name == "protect" else inspect.Parameter.empty
        declaration = typer.Argument(help=command.argument_help)
        parameters.insert(at, _parameter(argument, str, declaration, default))
    call.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    call.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    has_layers = any(option.endswith("_crs") for option in COMMANDS[name])
    epilog = (
        "A LAYER is PATH or PATH:LAYER. Each has a -crs and an -encoding option, as in --plant-crs."
    )
    app.command(name, cls=_GroupedHelp, help=command.help, epilog=epilog if has_layers else None)(
        call
    )


@app.command("compile")
def _compile() -> None:
    """Compile every solver now, so that no later run waits for that."""
    raise typer.Exit(compile_ahead())


for _name, _command in _COMMANDS.items():
    _register(_name, _command)
