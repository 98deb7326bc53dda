"""Small plans that between them have every layer and column."""

import shapely

import geonet

from .study.networks import inp, panda, two_stations
from .town import design, layer, lines, lonlat, points

RING = [(0, 0), (200, 0), (200, 100), (0, 100), (0, 0)]


def reinforced(folder, **options):
    """Lines and the transformer are overloaded."""
    return geonet.reinforce(panda(folder, kw=120), **options)


def extended(folder, **options):
    """A charging park and a house, beyond a transformer that is overloaded already."""
    streets, new = lines([(0, 0), (-180, 0)]), points((-160, 10), (-120, -10), kva=[180, 5])
    plan = design(
        streets, new, plant=panda(folder, kw=101), preset="power", demand="kva", **options
    )
    plan.layers["customers"] = plan.customers.drop(columns="kva")
    return plan


def of_every_kind(folder):
    """By the commands that made them, and any other word that tells them apart."""
    streets, customers = lines(RING, surface=["asphalt"]), points((50, 0), (150, -9), (100, 900))
    shut_in = {"buildings": layer([shapely.Point(150, -9).buffer(4).exterior.buffer(1)])}
    options = {
        "preset": "heat",
        "revenue": 9e4,
        "units": 2,
        "energy": 3,
        "capacity": 99,
        "frontier": True,
    }
    first = design(streets, customers, water=lines([(0, -20), (99, -20)]), **shut_in, **options)
    protected = geonet.protect(first)
    supply = {"plant": streets, "source": lonlat(0, 0), "customers": customers}
    sited = design(streets, customers, preset="fibre", sites=points((200, 50)))
    chosen = design(streets, customers, sites=points((200, 50), (0, 50)), site_cost=5)
    chosen.sites["lock"] = "forbid"
    revised = design(
        streets, customers, sites=points((200, 50), (0, 50)), site_cost=5, revise=chosen
    )
    marks, old_site = (
        {"old": [True, False, False], "use": "shop"},
        points((200, 50), existing=[True]),
    )
    served = design(
        streets,
        customers.assign(**marks),
        sites=old_site,
        site_cost=5,
        served="old",
        load_class="use",
    )
    served.layers["customers"] = served.customers.drop(columns=list(marks))
    tiers = {"sites": "anywhere", "site_load_cost": 1, "time_limit": 1}
    footprint = layer([shapely.box(40, 5, 60, 15)])
    cases, everything = (
        [{"name": "day"}, {"name": "night", "load": 0.2}],
        {"spare": True, "failures": True},
    )
    return {
        ("design", "power"): design(streets, customers, preset="power", **tiers),
        ("design", "served"): served,
        ("design", "water"): design(streets, customers, preset="water", fire_flow=5),
        ("design", "heat"): design(
            streets, footprint, preset="heat", energy_cost=1, emissions=1, **tiers
        ),
        ("sequence", "protect", "design"): geonet.sequence(geonet.protect(sited)),
        ("design",): first,
        ("design", "protect"): protected,
        ("design", "protect", "sequence"): geonet.sequence(
            protected, start_date="2027-01-04", build_rate=50
        ),
        ("protect",): geonet.protect(streets=streets, capacity=5, **supply),
        ("restore",): geonet.restore(damaged=points((99, 0)), **supply),
        ("restore", "travel"): geonet.restore(
            damaged=points((20, 0)), travel_speed=9, **supply | {"plant": lines(RING[:2])}
        ),
        ("design", "protect", "budget"): geonet.protect(first, budget=1e6),
        ("design", "sequence", "street"): geonet.sequence(sited, by="street", phase_budget=1e6),
        ("design", "choosy"): design(streets, customers, value=70),
        ("design", "revised"): revised,
        ("protect", "model"): geonet.protect(plant=panda(folder), streets=streets),
        ("protect", "reinforce", "held"): geonet.protect(plant=panda(folder, 45), hold_limits=True),
        ("study", "power"): geonet.study(
            panda(folder, kw=70, **two_stations()), cases=cases, max_loading=0.4, **everything
        ),
        ("study", "water"): geonet.study(
            inp(folder, "D 0 2", "D 0 2 day"),
            cases=cases,
            min_pressure=35,
            max_velocity=0.8,
            **everything,
        ),
        ("study", "heat"): geonet.study(first, cases=cases),
        ("reinforce", "power"): reinforced(folder, cases=cases, budget=20_000),
        ("reinforce", "sequence", "power"): geonet.sequence(
            reinforced(folder), start_date="2027-01-04", build_rate=50
        ),
        ("reinforce", "water"): geonet.reinforce(
            inp(folder), preset="water", min_pressure=30, growth=3, gap=0.5
        ),
        ("design", "sequence", "plant"): geonet.sequence(extended(folder, gap=0.5)),
        ("patrol",): geonet.patrol(streets, steps=3, step_minutes=5),
    }
