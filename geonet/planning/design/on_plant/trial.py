"""A tree grafted onto the plant, and priced together with the work that it needs there."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from geonet.adapters.models.model import NetworkModel
from geonet.arrays import Floats, Ints, Mask
from geonet.network.costs import extras_of
from geonet.planning.design.on_plant.prior import Prior
from geonet.planning.design.on_plant.reading import OnPlant
from geonet.planning.design.on_plant.relaxing import BestCase, from_sources, slack_of
from geonet.planning.design.pose import Question
from geonet.planning.inputs.sites import SAME_SITE
from geonet.planning.outputs.flow import LinkLoads, carry
from geonet.planning.outputs.layout import to_the_walls
from geonet.planning.reinforce.grafting import Grafted, grafted, route_links
from geonet.planning.reinforce.jobs import broken_at, is_on_links
from geonet.planning.reinforce.meeting import Meeting
from geonet.planning.reinforce.new_sites import with_transformers
from geonet.planning.reinforce.prospect import Prospect
from geonet.planning.reinforce.question import Verdict, WorkQuestion
from geonet.planning.reinforce.routes import StreetOffer
from geonet.planning.reinforce.site_offers import SitedQuestion
from geonet.planning.reinforce.solving import WorkAnswer, answer
from geonet.planning.study.loads import with_diversity, with_loads
from geonet.solvers.core.graph import mask_of, path_sums
from geonet.solvers.core.limits import Clock
from geonet.solvers.model.evaluation import Evaluation, arcs_of
from geonet.solvers.model.simultaneity import Demands
from geonet.solvers.model.tariff import FITS


class Graft(NamedTuple):
    tiers: tuple[Grafted, ...]  # From the plant outwards.
    prospect: Prospect  # With the loads of those who are connected.
    connected: Mask  # By customer offered. The rest are by those who are.
    node: Ints  # In the prospect.
    tap_cost: Floats


class PricedTree(NamedTuple):
    found: Evaluation
    graft: Graft
    question: WorkQuestion
    answer: WorkAnswer
    flows: LinkLoads  # The rest by link are by those of the network afterwards.
    carrying: Floats  # What the demand that a new link carries adds to its cost,
    running: Floats  # and its losses, pumping and upkeep.
    cost: float
    least: float  # For which this tree could be had.
    broken: pd.DataFrame  # Each `limit` and its row `at` in the prospect, but those past curing.


@dataclass
class Pricing:
    plant: OnPlant
    tree: Question
    candidates: StreetOffer
    prospect: Prospect  # Of the plant alone.
    before: Verdict
    case: BestCase
    rows: Ints  # The customers offered.
    prior: Prior | None = None  # If any limit was broken before.

    def graft(self, found: Evaluation) -> Graft:
        tree, meeting = self.tree, self.candidates.meeting
        network, connected = meeting.network, tree.connected(found)
        in_plan = mask_of(len(network.links), tree.built(found))
        own, node, xy, tap_cost = to_the_walls(network, in_plan, network.customer_node[connected])
        links, own = network.links.copy(), own[own["in_plan"]]
        links.loc[own.index, ["cost", *extras_of(links)]] = own[["cost", *extras_of(links)]]
        meeting = meeting._replace(network=replace(network, links=links, xy=xy))
        drawn = mask_of(len(links), own.index)
        tiers: tuple[Grafted, ...]
        if self.plant.two_tiers:
            tiers = self._two_tiers(found, meeting, drawn, node)
        else:
            entered = np.flatnonzero(found.tree[1 : len(xy) + 1] >= 0)
            candidates = self.candidates._replace(meeting=meeting)
            opened = entered[~network.supply[entered] & tree.network.supply[entered]]
            tiers = (candidates.added_to(self.prospect, drawn, node, opened),)
        prospect, node = tiers[-1].prospect, tiers[-1].node[node]
        model = with_loads(prospect.model, self.plant.loads, self.rows[connected], node)
        model = with_diversity(model, self.before.studied.catalogue)
        ground = prospect.ground.assign(
            least_capacity=self._least_capacities(found, tiers[-1], prospect)
        )
        return Graft(tiers, Prospect(model, ground), connected, node, tap_cost)

    def _least_capacities(self, found: Evaluation, tier: Grafted, prospect: Prospect) -> Floats:
        """--least-main, and the load of the tree. A layout that loads it less is another tree."""
        catalogue, links = self.before.studied.catalogue, prospect.model.links
        fed, least = np.flatnonzero(found.tree >= 0), np.zeros(len(links) + 1)
        row = np.append(tier.link, -1)[self.tree.laid.link[found.tree[fed]]]
        least[row] = found.flows.load[fed] / slack_of(self.plant, self.case)
        is_main = ~links["service"].to_numpy() & ~prospect.model.is_transformer
        return np.maximum(least[:-1], catalogue.least_main * is_main)

    def _two_tiers(
        self, found: Evaluation, meeting: Meeting, drawn: Mask, customers: Ints
    ) -> tuple[Grafted, Grafted]:
        """Each has its own nodes. A trench that they share is paid for by the lower."""
        tree, network, terms = self.tree, meeting.network, self.plant.terms
        assert tree.sites and self.plant.survey.sites
        serving, feeding = (
            mask_of(len(drawn), tree.links_of(arcs_of(tier))) & drawn
            for tier in (found.serving, found.feeding)
        )
        sites = tree.problem.candidates.vertex[found.opened] - 1
        busbar = _busbars_at(self.prospect.model, network.xy[sites], terms.volts)
        new, links = busbar < 0, network.links.copy()
        links.loc[serving, ["rate", "cost", *extras_of(links)]] = 0.0
        links.loc[serving, "rate_note"] = "0 in a shared trench"
        links["step"] = serving.astype(int)  # It keeps those apart when pieces are joined up.
        upper = meeting._replace(network=replace(network, links=links))
        offered = route_links(upper) & ("route" in terms.measures)
        high = grafted(self.prospect, upper, feeding | (drawn & ~serving), offered, sites[new])
        node = np.full(len(network.xy), -1)
        node[sites] = busbar
        lower = Meeting(
            network, meeting.mains._replace(volts=terms.volts), node, 0 * node - 1, meeting.share
        )
        low = grafted(high.prospect, lower, serving, serving, np.append(customers, sites))
        ends, rows = (own.node[sites[new]] for own in (high, low)), tree.sites.rows[found.opened]
        offer = self.plant.survey.sites
        prospect = with_transformers(low.prospect, next(ends), next(ends), False, offer, rows[new])
        return high, low._replace(prospect=prospect)

    def ask(self, prospect: Prospect) -> WorkQuestion:
        return SitedQuestion(self.before, prospect, self.plant.terms, self.plant.settings)

    def price(self, found: Evaluation, clock: Clock, narrowly: bool = True) -> PricedTree:
        graft = self.graft(found)
        question = self.ask(graft.prospect)
        narrow = self.prior if narrowly and not self.plant.two_tiers else None
        own = (
            narrow.answer_near(question, graft.tiers[0], clock)
            if narrow
            else answer(question, clock)
        )
        flows, carrying, running = self._in_service(own.done.model)
        energy = self.tree.yearly[graft.connected].sum() * (
            self.tree.physics.running.energy_cost or 0
        )
        fixed = float(graft.tap_cost.sum() + energy)
        broken = pd.concat([broken_at(own.after, own.done), self._beyond_the_simulator(graft, own)])
        if self.prior:
            broken = broken.merge(self.prior.past_curing(), how="left", indicator=True)
            broken = broken[broken.pop("_merge") == "left_only"]
        if (
            len(broken) and narrow and not own.proposal.bound and not clock.expired
        ):  # The cure may lie further off.
            return self.price(found, clock, narrowly=False)
        cost = own.cost + fixed + float(carrying.sum() + running.sum())
        least = cost if own.proposal.bound >= own.cost else own.proposal.bound + fixed
        return PricedTree(
            found, graft, question, own, flows, carrying, running, cost, least, broken
        )

    def _in_service(self, model: NetworkModel) -> tuple[LinkLoads, Floats, Floats]:
        catalogue, links = self.tree.physics.catalogue, model.links
        loads = model.loads[model.loads["role"] == "load"]
        each = loads.groupby(["customer", "model_id", "node"])[["active", "reactive"]].sum()
        node = each.index.get_level_values("node").to_numpy(int)
        demands = Demands(node, np.hypot(*each.to_numpy(float).T), 1 + 0 * node, 0 * node)
        flows = carry(from_sources(model), len(links), demands, catalogue.tariff)[0]
        yearly = links["size"].map({size.name: size.running for size in catalogue.sizes})
        metres = np.where(links["work"] == "new", links["length_m"], 0.0)
        running = yearly.fillna(0).to_numpy(float) * links["runs"].to_numpy()
        running = metres * (running + flows.demand * catalogue.pumping)
        return flows, metres * flows.demand * catalogue.carry_cost, running

    def _beyond_the_simulator(self, graft: Graft, own: WorkAnswer) -> pd.DataFrame:
        """The limits that the tree kept, and that new routes or a mesh may break."""
        model, node = own.done.model, own.done.node[graft.node]
        paths, sources = from_sources(model), self.before.studied.model.sources
        far = (
            paths_from_sites(model, self.plant.two_tiers)[node] * FITS > self.tree.physics.max_path
        )
        rows = [pd.DataFrame({"limit": "max_path", "at": graft.node[far]})]
        if "given" in own.after.found.periods[0].high:
            then, now = (
                np.fmax.reduce([one.high["given"] for one in verdict.found.periods])[: len(sources)]
                for verdict in (self.before, own.after)
            )
            over = sources["node"][now * FITS > np.maximum(sources["capacity"], then)]
            rows.append(pd.DataFrame({"limit": "capacity", "at": over}))
        lost = graft.node[paths.distance[node] == np.inf]
        return pd.concat([*rows, pd.DataFrame({"limit": "source", "at": lost})]).astype(
            {"limit": object}
        )


def dug_links(trial: PricedTree) -> Mask:
    """Those of the network that are part of its plan."""
    carries = np.append(
        trial.question.offers["carries"].to_numpy()[trial.answer.proposal.work], False
    )
    return np.any([carries[tier.link] for tier in trial.graft.tiers], axis=0)


def busbars_of(model: NetworkModel) -> Ints:
    """For each node, that of the last transformer on its way from supply, or else its source's."""
    paths = from_sources(model)
    stepped = np.append(model.is_transformer, False)[paths.edge]
    return paths._replace(previous=np.where(stepped, -1, paths.previous).astype(np.int32)).source()


def paths_from_sites(model: NetworkModel, two_tiers: bool) -> Floats:
    """The metres to each node from supply or, with two tiers, from its transformer."""
    metres = from_sources(model).distance
    return metres - two_tiers * np.nan_to_num(metres[busbars_of(model)], posinf=0)


def _busbars_at(model: NetworkModel, xy: Floats, volts: float) -> Ints:
    """The model's in each of these places, or -1."""
    heads = model.ends[1][model.is_transformer]
    heads = heads[model.nodes["volts"].to_numpy()[heads] == volts]
    return np.append(heads, -1)[
        KDTree(model.xy[heads]).query(xy, distance_upper_bound=SAME_SITE)[1]
    ]


def blame(trial: PricedTree) -> Floats:
    """For each who is connected: the broken limits on its way from supply, or a little for any near."""
    done, broken = trial.answer.done, trial.broken
    model, on_links = done.model, broken["limit"].map(is_on_links).to_numpy(bool)
    paths, at = from_sources(model), broken["at"].to_numpy(int)
    links, nodes = np.isin(done.link, at[on_links]), done.node[at[~on_links]]
    hits = np.bincount(nodes[nodes >= 0], minlength=len(model.nodes))
    hits += np.append(links, False)[paths.edge]
    island, node = model.pieces(~model.links["open"].to_numpy()), done.node[trial.graft.node]
    near = np.isin(island, island[np.append(np.flatnonzero(hits), model.ends[0][links])])
    return np.maximum(path_sums(paths, hits), hits)[node] + 0.5 * near[node]
