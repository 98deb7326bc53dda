"""A plan of an earlier release is held to the rules that made it. This says where today's differ."""

from collections.abc import Iterator

from geonet.plan.plan import Plan
from geonet.plan.switches import as_switched
from geonet.verify import loads, sites, structure

AGAIN = "Design it again before you rely on that."


def by_todays_rules(plan: Plan) -> Iterator[str]:
    """For a plan that is sound."""
    kept, settings = plan.summary.get("catalogue"), plan.summary["settings"]
    if not kept or "load_rule" in kept or "study" in plan.summary:
        return
    sited, today = structure.has_sites(plan), {"catalogue": kept | {"load_rule": "ranked"}}
    again = Plan(plan.layers, plan.summary | today)
    if fault := next(sites.two_tiers(again) if sited else loads.carried(as_switched(again)), None):
        yield f"The release that made it counted too little load. By today's rules: {fault} {AGAIN}"
    if (kept.get("utility") or {}).get("name") == "power":
        yield f"Its cables were taken at 20 °C and not derated, so more voltage is lost. {AGAIN}"
    limited = sited or kept["sizes"] or settings.get("budget") is not None
    if limited and plan.customers.filter(["extra_value_needed"]).notna().any(axis=None):
        yield f"Its `extra_value_needed` leaves out sizes, sites and limits. {AGAIN}"
