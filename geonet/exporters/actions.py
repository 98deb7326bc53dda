"""What a plan asks of its reader, apart from the routine repairs to its input."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import pandas as pd

from geonet.exporters.study_words import LIMITS, breach, is_sound_study
from geonet.plan.unchecked import unchecked_in_words

# The kinds of problem that someone must see to, the gravest first.
NEEDING_ACTION = {
    "lock_unmatched": "Locks that could not be matched",
    "over_capacity": "Existing plant that would be overloaded",
    "supply_shut_in": "Supply that is shut in",
    "unfed_plant": "Plant that has no source",
    "no_other_way": "Drops and leads through an obstacle, which need a survey",
    "drawn_through_building": "Drawn routes through a building",
    "damage_unmatched": "Damage that lies on no link",
    "unusable_site": "Candidate sites that cannot be used",
    "beyond_reach": "Customers beyond the reach",
    "source_lead": "Sources that hang on one lead",
    "dead_end": "Branches that no street can protect",
    "out_of_reach": "Places that cannot be seen in time",
    "height_unit": "Heights whose unit is a guess",
    "no_height": "Places without a ground height",
    "in_pieces": "Layers that are in pieces",
    "far_from_node": "Lines that are drawn far from the nodes that they name",
    "unbalanced": "Moments at which EPANET finds no balance",
    "unfinished": "What the run did not get to",
    "not_checked": "Limits that are not checked",
    "not_modelled": "What is not modelled",
    "not_to_scale": "A drawing that is not to scale",
    "usual_limit": "Usual limits that are not kept",
    "assumed": "What is taken for granted",
}
SAID_BY_STATUS = ("invalid_customer", "unreachable_customer")


class Group(NamedTuple):
    title: str
    rows: pd.DataFrame  # message and geometry.


def _unplaced(messages: list[str]) -> pd.DataFrame:
    return pd.DataFrame({"message": messages, "geometry": None})


def _of_physics(layers: Mapping[str, pd.DataFrame], summary: Mapping[str, Any]) -> Iterator[Group]:
    if warnings := summary.get("physics", {}).get("warnings"):
        yield Group("Usual limits that are not kept", _unplaced(warnings))
    if unchecked := unchecked_in_words(layers.get("links"), summary.get("physics", {})):
        yield Group("Limits that are not checked", _unplaced([unchecked]))


def _of_a_study(layers: Mapping[str, pd.DataFrame], summary: Mapping[str, Any]) -> Iterator[Group]:
    for limit, (title, _) in LIMITS.items() if is_sound_study(summary) else ():
        if len(rows := layers["violations"][layers["violations"]["limit"] == limit]):
            cases = len(summary["study"]["cases"]) > 1
            title += ", even after the work" * ("work" in summary)
            yield Group(
                title, rows.assign(message=[breach(row, cases) for row in rows.itertuples()])
            )


def actions(layers: Mapping[str, pd.DataFrame], summary: Mapping[str, Any]) -> Iterator[Group]:
    if faults := summary.get("faults"):
        yield Group("Faults, since the plan was edited", _unplaced(faults))
    yield from _of_a_study(layers, summary) if "study" in summary else _of_physics(layers, summary)
    customers = layers.get("customers", pd.DataFrame({"status": []}))
    for status, title in (
        ("unreachable", "cannot be reached"),
        ("invalid", "cannot be planned for, for want of data"),
    ):
        if len(rows := customers[customers["status"] == status]):
            message = (
                "Customer "
                + rows["customer_id"].astype(str)
                + ": "
                + rows.get("reason", pd.Series("", rows.index)).fillna("")
            )
            yield Group(f"Customers that {title}", rows.assign(message=message))
    problems = layers["problems"]
    for kind, title in NEEDING_ACTION.items():
        if len(rows := problems[problems["kind"] == kind]):
            yield Group(title, rows)


def routine(problems: pd.DataFrame) -> Iterator[Group]:
    for kind, rows in problems[~problems["kind"].isin([*NEEDING_ACTION, *SAID_BY_STATUS])].groupby(
        "kind"
    ):
        yield Group(str(kind).replace("_", " ").capitalize(), rows)
