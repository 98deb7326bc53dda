"""One option's value, checked and put in its working form."""

import datetime
import math
import numbers
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from geonet.errors import InputError, suggestion
from geonet.paths import split_layer
from geonet.settings.declaring import REPEATED, FieldOrPath
from geonet.settings.options import OPTIONS

LARGEST_NUMBER = 1e15


def number(value: Any, where: str, signed: bool = False) -> float:
    try:
        if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
            raise ValueError
        result = float(value)
    except (ValueError, OverflowError):
        raise InputError(f"{where} is {value!r}. Give a number, such as 12.5.") from None
    if not abs(result) <= LARGEST_NUMBER:
        raise InputError(f"{where} is {value}. Give a finite number, at most {LARGEST_NUMBER:g}.")
    if result < 0 and not signed:
        raise InputError(f"{where} is {value}, but cannot be negative. Give 0 or more.")
    return result


def _numbers(value: Any, count: int, where: str, form: str) -> tuple[float, ...]:
    parts = value.replace(";", ",").split(",") if isinstance(value, str) else value
    parts = (value.x, value.y) if getattr(value, "geom_type", None) == "Point" else parts
    if not hasattr(parts, "__len__") or len(parts) != count:
        raise InputError(
            f"{where} is {value!r}. Write it as {form}, in degrees with decimal points."
        )
    degrees = tuple(number(part, where, signed=True) for part in parts)
    if count > 2 and (max(map(abs, degrees[::2])) > 180 or max(map(abs, degrees[1::2])) > 90):
        raise InputError(
            f"{where} is {value!r}, which is not on the globe. Write it as {form}, in degrees."
        )
    return degrees


def located(value: Any, where: str, folder: Path | None) -> Any:
    if folder is None:
        return value
    if isinstance(value, numbers.Number | list | dict | datetime.date | datetime.time):
        raise InputError(f"{where} is {value!r}. Give a path in quotation marks.")
    if not isinstance(value, str | os.PathLike):
        return value  # A layer in memory, which only a config from Python can hold.
    path, layer = split_layer(os.fspath(value), folder)
    return f"{path}|layername={layer}" if layer else str(path)


def check_option(name: str, value: Any, where: str, folder: Path | None = None) -> Any:
    """The value in its working form. A path from a config is taken relative to `folder`."""
    kind, choices = OPTIONS[name].kind, OPTIONS[name].choices
    if kind == "layer" and isinstance(value, str) and value.lower() in choices:
        return value.lower()
    if kind in REPEATED:
        is_pair = isinstance(value, list | tuple) and any(
            isinstance(x, numbers.Real) for x in value
        )
        items = value if isinstance(value, list | tuple) and not is_pair else [value]
        if kind == "points":
            return [_numbers(item, 2, where, "LON,LAT") for item in items]
        if kind in ("layers", "rasters"):
            return [located(item, where, folder) for item in items]
        words = [part.strip() for item in items for part in str(item).split(",") if part.strip()]
        for word in (own for own in words if choices and own not in choices):
            raise InputError(f"{where} cannot be '{word}'. {suggestion(word, choices, 'choices')}")
        return words
    if kind == "field_or_layer" and isinstance(value, str):
        exists = split_layer(value, folder or Path())[0].exists()
        return FieldOrPath.of(value, located(value, where, folder) if exists else value)
    if name == "config" and isinstance(value, Mapping):
        return value
    if kind == "path" and not isinstance(value, str | os.PathLike):
        cure = "a file's path" + (", or a dict" if name == "config" else ", in quotation marks")
        raise InputError(f"{where} is of the type {type(value).__name__}. Give {cure}.")
    if kind in ("layer", "path", "field_or_layer", "plan"):
        return located(value, where, folder)
    if kind == "bbox":
        west, south, east, north = box = _numbers(value, 4, where, "W,S,E,N")
        if west >= east or south >= north:
            raise InputError(f"{where} is {value!r}. Write it as W,S,E,N, with W < E and S < N.")
        return box
    if kind == "flag":
        if value not in (True, False):
            raise InputError(f"{where} is {value!r}. Give true or false.")
        return bool(value)
    if kind == "choice":
        if value not in choices:
            hint = suggestion(str(value), choices, "choices")
            raise InputError(f"{where} cannot be '{value}'. {hint}")
        return value
    if kind == "date":
        try:
            return datetime.date.fromisoformat(str(value)[:10]).isoformat()
        except ValueError:
            raise InputError(f"{where} is {value!r}. Write it as YYYY-MM-DD.") from None
    if kind == "text":
        if isinstance(value, list | dict | bool):
            raise InputError(f"{where} is {value!r}. Give one name, in quotation marks.")
        return value if name.endswith("crs") else str(value)
    if (
        kind == "amount"
        and isinstance(value, str)
        and not re.fullmatch(r"\s*[-+]?[\d.,]+(e[-+]?\d+)?%?\s*", value)
    ):
        return value  # A field's name.
    if name == "time_limit" and value in (math.inf, "inf"):
        return LARGEST_NUMBER
    amount = number(value, where)
    if kind in ("count", "positive"):
        if amount % 1 or amount < (kind == "positive"):
            raise InputError(
                f"{where} is {value}. Give a whole number, {int(kind == 'positive')} or more."
            )
        return int(amount)
    if (amount > 1 and (kind == "share" or name == "take_up")) or (amount >= 1 and kind == "rate"):
        raise InputError(
            f"{where} is {amount:g}, but is a share. For {amount:g} %, write {amount / 100:g}."
        )
    return amount
