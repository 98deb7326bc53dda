"""Tables that a program gives as Python objects, put in the form that TOML would give them."""

import datetime
import numbers
import os
from collections.abc import Mapping
from typing import Any

from geonet.errors import InputError


def as_toml(value: Any, where: str) -> Any:
    """A copy made of dicts, lists, text and numbers. A key whose value is None is not given."""
    if hasattr(value, "_asdict"):
        value = value._asdict()
    elif hasattr(value, "columns") and hasattr(value, "notna") and not hasattr(value, "geom_type"):
        value = value.astype(object).where(value.notna(), None).to_dict("records")
    elif hasattr(value, "to_dict") and getattr(value, "ndim", None) == 1:
        value = value.dropna().to_dict()
    elif hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        table = {
            str(key): as_toml(own, f"{where} {key}")
            for key, own in value.items()
            if own is not None
        }
        if len(set(map(str, value))) < len(value):
            raise InputError(f"{where}: a key is given both as a number and as text. Keep one.")
        return table
    if isinstance(value, list | tuple):
        return [as_toml(item, where) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, str | int | float | datetime.date):
        return value
    if isinstance(value, numbers.Number) and hasattr(value, "__float__"):
        return float(value)
    raise InputError(
        f"{where} is of the type {type(value).__name__}. A table holds dicts, lists, numbers and "
        "text, and names a layer by its path."
    )
