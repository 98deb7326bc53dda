"""How a layer is named on the command line and in a config."""

import os
from pathlib import Path

from geonet.errors import InputError


def split_layer(text: str, folder: Path = Path()) -> tuple[Path, str | None]:
    """The file and the layer in `PATH`, `PATH:LAYER` or QGIS's `PATH|layername=LAYER`."""

    def place(path: str) -> Path:
        found = folder / Path(path).expanduser()
        # A config written on Windows should work elsewhere.
        return (
            found if os.path.lexists(found) else folder / Path(path.replace("\\", "/")).expanduser()
        )

    if "\0" in text or len(text) > 4000 or not text.strip():
        raise InputError(f"{text[:60]!r} is not a path. Give a file's path.")
    if os.path.lexists(place(text)):
        return place(text), None
    if "|" in text:
        path, *settings = text.split("|")
        options = dict(setting.partition("=")[::2] for setting in settings)
        if unknown := set(options) - {"layername", "geometrytype"}:
            raise InputError(
                f"{text}: '{unknown.pop()}' is not supported. Use PATH|layername=LAYER."
            )
        return place(path), options.get("layername")
    colons = [at for at, letter in enumerate(text) if letter == ":" and at > 1]  # Not a drive's.
    for at in colons:
        if os.path.lexists(place(text[:at])):
            return place(text[:at]), text[at + 1 :]
    return place(text), None
