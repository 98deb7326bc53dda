"""The customers whom no plan can connect, each with its reason."""

import logging
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from geonet.arrays import Floats, Mask
from geonet.errors import InfeasibleError
from geonet.network.build import Network
from geonet.planning.design.graph import Laid
from geonet.planning.design.locks import Locks
from geonet.planning.design.physics import Physics
from geonet.planning.design.reading import CustomerRows
from geonet.planning.inputs.customers import Customers
from geonet.solvers.bounds.out_of_level import out_of_level
from geonet.solvers.core.graph import mask_of
from geonet.solvers.model.problem import ROOT, Problem
from geonet.solvers.model.simultaneity import Demands, flows_on
from geonet.solvers.model.tariff import FITS

log = logging.getLogger("geonet")


class Barred(NamedTuple):
    who: Mask  # By customer offered.
    reasons: Any
    warning: str  # On them all.


def rule_out(
    problem: Problem,
    laid: Laid,
    network: Network,
    physics: Physics,
    offered: Demands,
    everyone: bool,
    customers: Customers,
    rows: CustomerRows,
    locks: Locks,
) -> Mask:
    """Give them their status, and return them. With `everyone`, a building's addresses go together."""
    found = [
        own for own in _barred(problem, laid, network, physics, offered, everyone) if own.who.any()
    ]
    for barred in found:
        customers.decide(rows.offered[barred.who], "unreachable", barred.reasons)
    customers.decide(rows.offered[locks.shunned], "not_selected", "It is locked as `forbid`.")
    missed = customers.table[customers.required & customers.having("unreachable", "invalid")]
    if len(missed):
        listed = [
            f"{row.customer_id}: {row.reason}"
            for row in missed[["customer_id", "reason"]].head(10).itertuples()
        ]
        raise InfeasibleError(
            f"{len(missed):,} required customer(s) cannot be connected. Mend the streets or the "
            "customers, raise the limit that is named, or stop requiring them.\n  "
            + "\n  ".join(listed)
        )
    for barred in found:
        log.warning(f"{barred.who.sum():,} customer(s) {barred.warning}")
    return np.any([locks.shunned, *(barred.who for barred in found)], 0)


def _barred(
    problem: Problem,
    laid: Laid,
    network: Network,
    physics: Physics,
    offered: Demands,
    everyone: bool,
) -> Iterator[Barred]:
    at, sites = offered.node + 1, problem.candidates.vertex
    stranded, metres = ~laid.joined[at], problem.shortest.distance[at]
    reasons = network.reasons.only(stranded)
    advice = reasons.advice() if stranded.any() else ""
    yield Barred(stranded, reasons.text, f"cannot be reached; see their `reason`. {advice}")
    yield Barred(
        ~stranded & (metres == np.inf),
        "Every way to it is locked as `forbid`.",
        "are cut off by what is locked as `forbid`. Draw a route, or raise --drop-candidates.",
    )
    if problem.has_sites:
        supplied, metres = metres < np.inf, problem.from_sites(sites).distance[at]
        yield Barred(
            supplied & (metres == np.inf),
            "No street joins it to a candidate site.",
            "have no street to any candidate site.",
        )
    near = problem.slack[at] >= -1e-9 * metres
    yield from _too_far(problem, physics, (metres < np.inf) & ~near, metres)
    near &= metres < np.inf
    if problem.has_sites:
        load = _indivisible_loads(problem, network, offered, near, everyone)
        large = load * FITS > (largest := problem.lenient().candidates.largest.max())
        yield Barred(
            large,
            [
                f"The load at its drop, {own:,.6g}, is more than the largest site's {largest:,.6g}."
                for own in load[large]
            ],
            f"need more than the largest site gives, which is {largest:,.6g}. Add a larger size.",
        )
        near &= ~large
    if problem.levels and physics.limit:
        yield _out_of_level(problem, physics, offered, metres, near)


def _too_far(problem: Problem, physics: Physics, far: Mask, metres: Floats) -> Iterator[Barred]:
    by_path = (
        metres > physics.max_path if problem.has_sites else physics.max_path <= physics.max_total
    )
    for who, limit in ((far & by_path, True), (far & np.logical_not(by_path), False)):
        if not who.any():
            continue
        named, own = physics.path_limit(limit), np.ceil(metres[who])
        if problem.has_sites:
            reason = "Its nearest candidate site is {:,.0f} m away, and it is beyond {}."
            warning = f"are beyond {named} from every candidate site. Add sites, or raise it."
        else:
            reason = "Its shortest path from supply is {:,.0f} m, beyond {}."
            warning = f"are beyond {named} by any route. The furthest needs {own.max():,.0f} m."
        yield Barred(who, [reason.format(each, named) for each in own], warning)


def _indivisible_loads(
    problem: Problem, network: Network, offered: Demands, among: Mask, everyone: bool
) -> Floats:
    """The load of each customer or, where they go together, of all that share its drop."""
    paths, at = problem.shortest, offered.node + 1
    shared = network.links.query("kind == 'service'")["head"].to_numpy() + 1
    joined = mask_of(problem.n, shared) & everyone
    paths = paths._replace(previous=np.where(joined, paths.previous, -1).astype(np.int32))
    load = flows_on(paths, offered._replace(node=at).only(among), problem.tariff.curves).load
    return among * load[np.where(joined[at], paths.previous[at], at)]


def _out_of_level(
    problem: Problem, physics: Physics, offered: Demands, metres: Floats, among: Mask
) -> Barred:
    """Those whom no source can give their level, even alone and so many `metres` away."""
    assert problem.levels and physics.utility
    first = np.flatnonzero(problem.arcs.tail == ROOT)
    starts = problem.candidates.vertex if problem.has_sites else problem.arcs.head[first]
    given = problem.levels.level[starts if problem.has_sites else first]
    load, limit = problem.tariff.roughly(offered.demand, offered.homes), physics.limit
    short = out_of_level(problem, starts, given, offered.node + 1, load, np.where(among, metres, 0))
    who = among & (short.too_low | short.too_high)
    reasons = [
        f"It lies too low for {limit}, at the head of any source that can reach it."
        if high
        else physics.why_not(need, short.highest, crest)
        for high, need, crest in zip(
            short.too_high[who], short.need[who], short.behind_a_crest[who], strict=True
        )
    ]
    return Barred(who, reasons, f"cannot be kept within {limit}; see their `reason`.")
