"""One step of the Lagrangian: what prices of load make things cost, and how to mend the prices.

A customer pays its weight times its shortest distance under its groups' prices. A span costs the
least, over the sizes, of that size less the most revenue that fits in it. So whatever the prices are,
no tree costs more than it really does.
"""

from typing import NamedTuple

import numpy as np

from geonet.arrays import Floats, Ints
from geonet.solvers.bounds.groups import Payers, Regions
from geonet.solvers.bounds.knapsacks import Knapsacks
from geonet.solvers.bounds.spans import Spans
from geonet.solvers.core.graph import bucket
from geonet.solvers.core.heap import Heap, new_heap, pop, push
from geonet.solvers.core.jit import kernel, wide
from geonet.solvers.model.problem import Arcs

MOMENTUM, MEMORY = 0.8, 0.97


class SpanPrices(NamedTuple):
    """By entry."""

    premium: Floats  # Per metre and unit of weight, above the parent's price.
    price: Floats
    taken: Floats  # The weight whose revenue the span counts on.
    slope: Floats  # Of the bound.
    trend: Floats
    noise: Floats


class Market(NamedTuple):
    """By span."""

    start: Ints
    entry: Ints  # Each span's entries, dearest first.
    length: Floats
    multiplier: Floats  # Per unit of weight, for the capacity of a source.
    floor: Floats  # The least that digging a metre of it costs.
    rate: Floats  # What a metre costs above digging.
    shrink: Floats  # The share of its prices at which it would cost nothing.

    @classmethod
    def of(cls, arcs: Arcs, spans: Spans, regions: Regions) -> "Market":
        count, long = len(spans.tail), (spans.of_arc >= 0) & (arcs.length > 0)
        floor = np.full(count, np.inf)
        np.minimum.at(floor, spans.of_arc[long], arcs.base[long] / arcs.length[long])
        multiplier, rate, shrink = np.zeros((3, count))
        return cls(*bucket(regions.span, count), spans.length, multiplier, floor, rate, shrink)


class CheapestWays(NamedTuple):
    """By label."""

    distance: Floats
    arrival: Ints
    order: Ints
    flow: Floats
    heap: Heap
    way: Ints  # By payer: twice its best drop, plus the way to that.

    @classmethod
    def of(cls, regions: Regions, taps: Payers) -> "CheapestWays":
        labels = len(regions.out_start)
        (distance, flow), (arrival, order) = np.zeros((2, labels)), np.zeros((2, labels), np.int32)
        return cls(
            distance, arrival, order, flow, new_heap(labels), np.zeros(len(taps.payer), np.int32)
        )


@kernel
def sell(
    regions: Regions, sacks: Knapsacks, prices: SpanPrices, market: Market, softness: float
) -> None:
    """Fill each span's sizes with the dearest weight. `softness` blends the sizes that nearly tie."""
    price, entry, holds = prices.price, market.entry, sacks.holds
    for at in range(len(price)):
        price[at] = prices.premium[at] + (
            price[regions.parent[at]] if regions.parent[at] >= 0 else 0.0
        )
    net = np.zeros(len(holds))
    for span in range(len(market.length)):
        first, last = market.start[span], market.start[span + 1]
        for at in range(first + 1, last):  # They were nearly in order already.
            moved, place = entry[at], at
            while place > first and price[entry[place - 1]] < price[moved]:
                entry[place], place = entry[place - 1], place - 1
            entry[place] = moved
        at, filled, revenue, least, shrink = first, 0.0, 0.0, np.inf, 1.0
        for level in range(len(holds)):
            while at < last and filled + regions.own_weight[entry[at]] <= holds[level]:
                filled += regions.own_weight[entry[at]]
                revenue += regions.own_weight[entry[at]] * price[entry[at]]
                at += 1
            whole = revenue + ((holds[level] - filled) * price[entry[at]] if at < last else 0.0)
            net[level] = sacks.rate[level] - whole
            least = min(least, net[level])
            if net[level] < -market.floor[span]:
                shrink = min(shrink, (market.floor[span] + sacks.rate[level]) / whole)
        market.rate[span], market.shrink[span], total = least, shrink, 0.0
        for level in range(len(holds)):
            net[level] = (
                np.exp((least - net[level]) / softness)
                if net[level] < least + 8 * softness
                else 0.0
            )
            total += net[level]
        level, filled, share = 0, 0.0, 1.0
        for at in range(first, last):
            weight, taken = regions.own_weight[entry[at]], 0.0
            while level < len(holds) and holds[level] < filled + weight:
                taken += net[level] / total * (holds[level] - filled)
                share -= net[level] / total
                level += 1
            prices.taken[entry[at]], filled = taken + share * weight, filled + weight


@kernel
def travel(
    regions: Regions, prices: SpanPrices, market: Market, carry: float, ways: CheapestWays
) -> None:
    """Each group's shortest distances. Outside its region, its parent's stand in, which are no longer."""
    distance, heap, settled = ways.distance, ways.heap, 0
    for group in range(len(regions.at_root) - 1):
        for label in range(regions.first_label[group], regions.first_label[group + 1]):
            distance[label], ways.arrival[label] = np.inf, -1
        if regions.at_root[group] >= 0:
            distance[regions.at_root[group]] = 0.0
            push(heap, wide(regions.at_root[group]), 0.0)
        first, last = regions.first_entry[group], regions.first_inner[group]
        while True:
            for entry in range(first, last):
                span, target = regions.span[entry], regions.target[entry]
                through = distance[regions.source[entry]] + market.multiplier[span]
                through += market.length[span] * (prices.price[entry] + carry)
                if through < distance[target]:
                    distance[target], ways.arrival[target] = through, entry
                    push(heap, wide(target), through)
            if not heap.size[0]:
                break
            label = pop(heap)
            ways.order[settled], first, last = (
                label,
                regions.out_start[label],
                regions.out_end[label],
            )
            settled += 1


@kernel
def charge(
    taps: Payers, weight: Floats, prices: SpanPrices, carry: float, ways: CheapestWays, cost: Floats
) -> None:
    for payer in range(len(taps.payer)):
        least = np.inf
        for drop in range(taps.start[payer], taps.start[payer + 1]):
            for way in range(2):
                distance = ways.distance[taps.label[drop, way]] + carry * taps.drop_length[drop]
                if taps.metres[drop, way]:
                    distance += taps.metres[drop, way] * (
                        prices.price[taps.entry[drop, way]] + carry
                    )
                if distance < least:
                    least, ways.way[payer] = distance, 2 * drop + way
        cost[taps.arc[payer]] += weight[taps.payer[payer]] * least


@kernel
def adjust(
    regions: Regions,
    taps: Payers,
    weight: Floats,
    prices: SpanPrices,
    market: Market,
    ways: CheapestWays,
    use: Floats,
    built: Floats,
    through: Floats,
    step: float,
    least_price: float,
) -> None:
    """Raise each price where more flows than its span counts on, and lower it where less does.

    `use` is by arc, and `built` the metres of each span in use. `through` gets the flow on each span.
    """
    slope, flow = prices.slope, ways.flow
    for entry in range(len(slope)):
        slope[entry] = -built[regions.span[entry]] * prices.taken[entry]
    for payer in range(len(taps.payer)):
        drop, way = divmod(ways.way[payer], 2)
        amount = weight[taps.payer[payer]] * use[taps.arc[payer]]
        flow[taps.label[drop, way]] += amount
        if taps.metres[drop, way]:
            slope[taps.entry[drop, way]] += amount * taps.metres[drop, way]
    for at in range(len(flow) - 1, -1, -1):
        label = ways.order[at]
        entry = ways.arrival[label]
        if flow[label] > 0 and entry >= 0:
            slope[entry] += flow[label] * market.length[regions.span[entry]]
            through[regions.span[entry]] += flow[label]
            flow[regions.source[entry]] += flow[label]
        flow[label] = 0.0
    for entry in range(len(slope) - 1, -1, -1):
        if regions.parent[entry] >= 0:
            slope[regions.parent[entry]] += slope[entry]
        share = slope[entry] / (regions.weight[entry] * market.length[regions.span[entry]] + 1e-300)
        trend = MOMENTUM * prices.trend[entry] + (1 - MOMENTUM) * share
        noise = MEMORY * prices.noise[entry] + (1 - MEMORY) * share**2
        # Numbers that fade for ever become so small that the processor crawls.
        prices.trend[entry] = trend if abs(trend) > 1e-12 else 0.0
        prices.noise[entry] = noise if noise > 1e-24 else 0.0
        move = min(max(trend / (np.sqrt(noise) + 0.02), -2.0), 2.0)
        prices.premium[entry] = max(
            0.0, prices.premium[entry] + step * move * (prices.price[entry] + least_price)
        )
