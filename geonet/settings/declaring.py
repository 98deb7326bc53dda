"""How an option is declared: as a field of the class for its subject."""

from dataclasses import field
from pathlib import Path
from typing import Any, NamedTuple

REPEATED = ("layers", "points", "texts", "rasters")
LAYER_KINDS = ("layer", "layers", "field_or_layer")


class Option(NamedTuple):
    kind: str
    help: str
    default: Any = None
    choices: tuple[str, ...] = ()
    name: str = ""  # What the user calls it, where that is not the field's name.
    group: str = ""


class NamedLayer(NamedTuple):
    """A layer as the user gave it, with what its -crs and -encoding options say."""

    option: str
    source: Any  # A path, a frame, an open collection or a graph.
    crs: Any = None
    encoding: str | None = None


class Origin(NamedTuple):
    """What a message calls a config, and the folder from which its paths start."""

    name: str
    folder: Path = Path()

    def __str__(self) -> str:
        return self.name


class FieldOrPath(str):
    """The path that a word would be. It is the `field` instead wherever the layer has one so named."""

    field: str

    @classmethod
    def of(cls, word: str, path: str) -> "FieldOrPath":
        both = cls(path)
        both.field = getattr(word, "field", word)
        return both


def option(
    kind: str, help: str, default: Any = None, choices: tuple[str, ...] = (), name: str = ""
) -> Any:
    return field(
        default=() if kind in REPEATED else default,
        metadata={"option": Option(kind, help, default, choices, name)},
    )
