"""Each customer's class of load, as the number of its curve."""

import logging
from collections.abc import Sequence

import numpy as np
import pandas as pd

from geonet.adapters.values import to_labels
from geonet.arrays import Ints
from geonet.errors import suggestion
from geonet.text import class_key

log = logging.getLogger("geonet")

# No class, a class with no curve, and those that have one.
ORDINARY, IN_FULL, FIRST_NAMED = range(3)


def classes_of(labels: pd.Series, curves: Sequence[str]) -> Ints:
    names = to_labels(labels).map(class_key)
    at = pd.Index(list(map(class_key, curves)), dtype=object).get_indexer(names)
    return np.where(names == "", ORDINARY, np.where(at < 0, IN_FULL, FIRST_NAMED + at))


def report_classes(labels: pd.Series, curves: Sequence[str]) -> None:
    """A name that is misspelt on either side would change the loads without a word."""
    number, names = classes_of(labels, curves), to_labels(labels)
    if len(counts := names[number == IN_FULL].value_counts()):
        listed = ", ".join(f"{name} ({count:,})" for name, count in counts.head(10).items())
        log.info(
            f"These classes of load have no [simultaneity.CLASS], and count in full: {listed}."
        )
    for at in np.setdiff1d(np.arange(len(curves)), number - FIRST_NAMED):
        hint = suggestion(curves[at], counts.index, "classes that have no curve")
        log.warning(f"No customer is of the class of [simultaneity.{curves[at]}]. {hint}")
