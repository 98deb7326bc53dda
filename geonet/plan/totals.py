"""The figures and quantities of new work, worked out from a plan's layers."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from geonet.plan.finance import annuity, business_case
from geonet.plan.fixed_cost import fixed_cost_of
from geonet.plan.work import has_jobs, laid, setting_up, worked_on


def fixed_cost_due(layers: Mapping[str, pd.DataFrame], summary: Mapping[str, Any]) -> float:
    """None of it is, if the design connects no one, costs nothing and follows no built phase."""
    links = layers["links"]
    builds = (
        (layers["customers"]["status"] == "connected").any()
        or _cost({**layers, "links": links[links["kind"] != "backup"]}) > 0
        or summary.get("revision", {}).get("built")
    )
    return float(summary["settings"].get("fixed_cost", 0.0)) if builds else 0.0


def totals(layers: Mapping[str, pd.DataFrame], summary: Mapping[str, Any]) -> dict[str, Any]:
    customers, settings = layers["customers"], summary["settings"]
    new, connected = laid(layers), customers[customers["status"] == "connected"]
    cost, sites = _cost(layers), worked_on(layers, "sites")
    running = cost - capital_cost(layers)
    value, outlay = float(connected["value"].sum()), cost + fixed_cost_of(summary)
    figures = {
        "cost": cost,
        "value": value,
        "profit": value - outlay,
        "customers": len(customers),
        "connected": len(connected),
        "length_m": float(new["length_m"].sum()),
        "cost_per_customer": outlay / len(connected) if len(connected) else None,
        "sites": len(sites),
    }
    if running:
        figures |= {"capital_cost": cost - running, "running_cost": running}
    if "sites" in layers and not has_jobs(layers):
        figures["site_cost"] = float(sites["cost"].sum())
        figures["feeder_m"] = float(new["length_m"][new["feeder"].astype(bool)].sum())
    if counts_homes(settings, layers) and "homes_connected" in connected:
        figures |= _per_home(connected, outlay, "units" in settings)
    if "units" in settings and "units" in connected:
        figures["units"] = float(connected["units"].sum())
    if customers["value"].notna().any():
        yearly = float(connected["yearly_revenue"].sum()) if "yearly_revenue" in connected else None
        years = settings.get("years", 0)
        paid = running and running / annuity(years, settings["discount_rate"])
        figures |= business_case(value - running, outlay - running, yearly, paid, years)
    return figures


def own_costs(customers: pd.DataFrame) -> pd.Series:
    """What each customer costs beside the links."""
    return customers.filter(["tap_cost", "energy_cost_today"]).astype(float).sum(axis=1)


def _cost(layers: Mapping[str, pd.DataFrame]) -> float:
    customers, cost = layers["customers"], worked_on(layers)["cost"].sum() + setting_up(layers)
    cost += own_costs(customers[customers["status"] == "connected"]).sum()
    return float(cost + worked_on(layers, "sites")["cost"].sum())


def capital_cost(layers: Mapping[str, pd.DataFrame]) -> float:
    """The cost without what is paid year by year."""
    yearly = (
        layers["links"].filter(["running_cost"]),
        layers["customers"].filter(["energy_cost_today"]),
    )
    return _cost(layers) - float(sum(part.sum().sum() for part in yearly))


def counts_homes(settings: Mapping[str, Any], layers: Mapping[str, pd.DataFrame]) -> bool:
    return bool(settings.get("drops_on_take_up")) or "equipment" in layers


def _per_home(connected: pd.DataFrame, outlay: float, has_units: bool) -> dict[str, Any]:
    units = connected["units"].round().clip(lower=1) if has_units else pd.Series(1, connected.index)
    homes = {"passed": float(units.sum()), "connected": float(connected["homes_connected"].sum())}
    each = {
        f"cost_per_home_{key}": outlay / count if count else None for key, count in homes.items()
    }
    return {f"homes_{key}": count for key, count in homes.items()} | each


def quantities(layers: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """The bill of materials by kind, size and surface: in all, and for each site if there are any."""
    items, keys = _items(layers), ["kind", "size", "surface"]
    items[keys] = items[keys].astype(object).where(items[keys].notna(), "")
    sums = ["count", "length_m", "cost", "run_m"]
    tables = {"quantities": items.groupby(keys)[sums].sum().reset_index()}
    if "sites" in layers and not has_jobs(layers):
        items["site_id"] = items["site_id"].astype("Int64")
        by_site = items.groupby(["site_id", *keys], dropna=False)
        tables["site_quantities"] = by_site[sums].sum().reset_index()
    return tables


def _items(layers: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    new, customers = pd.DataFrame(worked_on(layers)), pd.DataFrame(layers["customers"])
    if has_jobs(layers):
        new["kind"] = new["kind"].where(new["work"].fillna("new") == "new", new["work"])
        new.loc[new.index.difference(laid(layers).index), ["size", "length_m"]] = None
    running = []
    if "running_cost" in new:
        running = [
            new.filter(["site_id"]).assign(kind="running", cost=new["running_cost"].fillna(0))
        ]
        new = new.assign(cost=new["cost"] - running[0]["cost"])
    if "energy_cost_today" in customers:
        burning = customers[customers["energy_cost_today"] > 0]
        running.append(
            burning.filter(["site_id"] * ("sites" in layers)).assign(
                kind="fuel", cost=burning["energy_cost_today"]
            )
        )
    parts = [new]
    if "feeder_cost" in new:
        fed = new[new["feeder"].astype(bool)]
        cable = {"size": fed["feeder_size"], "runs": fed["feeder_runs"], "cost": fed["feeder_cost"]}
        dug = new.assign(cost=new["cost"] - new["feeder_cost"].fillna(0))
        parts = [dug, fed[["length_m"]].assign(kind="feeder", **cable)]
    if "tap_cost" in customers:
        taps = customers[customers["tap_cost"] > 0]
        own = taps.filter(["site_id"] * ("sites" in layers))
        parts.append(own.assign(kind="connection", cost=taps["tap_cost"]))
    if "sites" in layers:
        sites = pd.DataFrame(worked_on(layers, "sites"))
        parts.append(sites.assign(kind="site", cost=sites["cost"] - sites.get("equipment_cost", 0)))
    parts = [part.assign(count=1) for part in parts + running]
    if cost := setting_up(layers):
        count = layers["jobs"]["stretches"].sum()
        parts.append(pd.DataFrame({"kind": ["job"], "cost": cost, "count": count}))
    if "equipment" in layers:
        parts.append(
            pd.DataFrame(layers["equipment"])
            .rename(columns={"item": "size"})
            .assign(kind="equipment")
        )
    columns = ["site_id", "kind", "size", "surface", "length_m", "runs", "cost", "count"]
    items = pd.concat(
        [part.reindex(columns=columns).astype(object) for part in parts],
        ignore_index=True,
    ).astype({"length_m": float, "cost": float, "count": int})
    items["length_m"] = items["length_m"].fillna(0)
    return items.assign(
        run_m=items["length_m"] * items["runs"].astype("Float64").fillna(1).astype(float)
    )
