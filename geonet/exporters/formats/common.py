"""What every format starts from."""

import json
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geonet.adapters.tables import distinct_names
from geonet.arrays import Floats
from geonet.settings.tables import Size
from geonet.utilities.case import Case
from geonet.utilities.kinds import utility_of
from geonet.utilities.utility import Utility

MARK = "Exported by geonet"


@dataclass(frozen=True)
class Exported:
    layers: Mapping[str, pd.DataFrame]
    summary: Mapping[str, Any]
    name: str

    @cached_property
    def utility(self) -> Utility | None:
        return utility_of(self.summary)

    @cached_property
    def case(self) -> Case:
        return Case(self.layers, [Size(**size) for size in self.summary["catalogue"]["sizes"]])

    @cached_property
    def size_names(self) -> dict[tuple[str, str], str]:
        """By the prefix of a tier's columns and a size's own name: a plain one that no other has."""
        kept = self.summary["catalogue"]
        sizes = [
            (tier, str(size["name"]))
            for tier, catalogue in (("", kept), ("feeder_", kept.get("feeder") or {}))
            for size in catalogue.get("sizes", ())
        ]
        names = distinct_names([plain(name) or "size" for _, name in sizes])
        return dict(zip(sizes, names, strict=True))

    @property
    def own_format(self) -> str:
        """Of a calculated network: that of the user's file, or `layers` or `plan`."""
        return str(self.summary.get("study", {}).get("format", ""))

    @property
    def title(self) -> str:
        credit = self.summary.get("credit")
        return f"{MARK} from {plain(self.name)}" + f". {plain(credit)}" * bool(credit)

    def places(self, degrees: bool = False) -> Floats:
        """By node id."""
        nodes, xy = self.layers["nodes"], np.zeros((self.case.n, 2))
        xy[nodes["node_id"].to_numpy(int)] = (
            nodes.to_crs(4326) if degrees else nodes
        ).get_coordinates()
        return xy


def plain(text: object, most: int = 120) -> str:
    """A user's text as one line, without anything that some format reads as more than a letter."""
    return with_only(str(text), " .,:/()©+#&'×_-", " ")[:most]


def with_only(text: str, signs: str, gap: str) -> str:
    """`gap` stands for each run of what is not a letter of any script, a digit or one of `signs`."""
    kept = (
        letter if letter in signs or unicodedata.category(letter)[0] in "LMN" else "\0"
        for letter in unicodedata.normalize("NFC", text)
    )
    return re.sub("\0+", gap, "".join(kept)).strip(gap)


def write_json(path: Path, content: object) -> None:
    path.write_text(json.dumps(content, allow_nan=False, separators=(",", ":")), encoding="ascii")


def records(**columns: Any) -> list[dict[str, Any]]:
    rows: list[dict[str, Any]] = pd.DataFrame(columns).to_dict("records")
    return rows


def panda_table(rows: pd.DataFrame) -> dict[str, Any]:
    """A table as pandapower and pandapipes save one. Neither need be installed to write it."""
    kinds = {name: str(kind).replace("str", "object") for name, kind in rows.dtypes.items()}
    return {
        "_module": "pandas.core.frame",
        "_class": "DataFrame",
        "_object": json.dumps(
            rows.astype(object).where(rows.notna(), None).to_dict("split"), allow_nan=False
        ),
        "orient": "split",
        "dtype": kinds,
    }
