"""Work on an existing network, in words."""

from geonet.exporters.study_words import LIMITS, Figures, Rows, is_sound_study
from geonet.exporters.words import amount, counted, length, rounded, share, verdict
from geonet.plan.fixed_cost import fixed_cost_of

_LAID = {"new": "new", "replace": "replaced", "parallel": "doubled"}
_PUT_IN = {"new": "new", "replace": "replaced", "parallel": "given another"}
_SWITCHED = {"power": ("opened", "closed"), "water": ("shut", "opened"), "heat": ("shut", "opened")}


def is_sound_work(summary: Figures) -> bool:
    return "work" in summary and is_sound_study(summary)


def outcome(summary: Figures) -> str:
    """What to do, and how the network then stands."""
    jobs, left = summary["jobs"], summary["violations"]
    cost = rounded(summary["cost"] + fixed_cost_of(summary))
    unchecked = " as far as they are checked" * bool(summary["physics"]["unchecked_m"])
    state = f"keeps its limits{unchecked}"
    state = f"still breaks its limits at {counted(left, 'place')}" if left else state
    if held := summary.get("held"):
        weak = held["weak_points_after"]
        state += (
            f" after all but {counted(weak, 'failure')} of a link"
            if weak
            else " whichever link fails"
        )
    if summary.get("connected"):
        work = f"Connect {counted(summary['connected'], 'new customer')} in {counted(jobs, 'job')}"
    elif jobs:
        work = f"Cure {counted(summary['cured'], 'violation')} in {counted(jobs, 'job')}"
        work = work if summary["cured"] else f"Do {counted(jobs, 'job')}"
    else:
        return f"Do no work. The network {state}"
    return f"{work}, for {cost}. The network then {state}"


def quality(summary: Figures) -> str:
    """Of the run that chose the work. Other layouts are much harder to rule out than other sizes."""
    runs = {**summary["earlier"], summary["command"]: summary}
    run = runs["protect"] if "held" in summary else runs.get("reinforce") or runs["design"]
    if (gap := summary.get("layout_gap")) is None or run["status"] == "optimal":
        return verdict(run)
    saved = "could be saved" if run["goal"] == "cost" else "could be gained"
    fixed = f"at most {share(gap)} {saved}" if gap > 1e-9 else "no answer is better"
    others = f"With any: {verdict(run)}" if run["bound"] else "Of other layouts, nothing is proved."
    return f"With these open points and routes, {fixed}. {others}"


def work_rows(layers: Figures, summary: Figures) -> Rows:
    from geonet.plan.work import worked_on  # It loads pandas, which --help must not wait for.

    links, sites, terms = worked_on(layers), worked_on(layers, "sites"), summary["work"]
    metres, counts = links.groupby("work")["length_m"].sum(), links["work"].value_counts()
    if laid := [f"{length(metres[key])} {_LAID[key]}" for key in _LAID if key in metres]:
        yield "Work", ", ".join(laid)
    if len(sites):
        counts_of_sites = sites["work"].value_counts().items()
        yield "Transformers", ", ".join(f"{n:,} {_PUT_IN[key]}" for key, n in counts_of_sites)
    verbs = zip(("open", "close"), _SWITCHED[summary["physics"]["utility"]], strict=True)
    if switched := [
        f"{counted(counts[key], 'link')} {verb}" for key, verb in verbs if key in counts
    ]:
        yield "Switching", ", ".join(switched)
    parts = {"links": terms["link_cost"], "transformers": terms["site_cost"]}
    parts["job costs"] = terms["job_cost"] * layers["jobs"]["stretches"].sum()
    parts["connections and energy"] = round(summary["cost"] - sum(parts.values()), 2)
    if paid := [f"{amount(cost)} for {what}" for what, cost in parts.items() if cost]:
        fixed = f", and {amount(fixed_cost_of(summary))} fixed" * bool(fixed_cost_of(summary))
        yield "Cost", amount(summary["cost"]) + f": {', '.join(paid)}" * (len(paid) > 1) + fixed
    if prior := terms.get("prior_cost"):
        rest = amount(max(summary["cost"] - prior, 0))
        yield (
            "Of which",
            f"{amount(prior)} would cure what was broken before, so the new customers cause {rest}",
        )
    if summary["cured"]:
        kinds = layers["cured"]["limit"].value_counts().items()
        each = ", ".join(f"{LIMITS[limit][0].lower()} {n:,}" for limit, n in kinds)
        yield "Cured", f"{summary['cured']:,} of {summary['violations_before']:,}: {each}"


def order_of_work(summary: Figures) -> str:
    what = "customer is connected" if summary.get("connected") else "violation is cured"
    spent = summary["mean_spent"]
    return (f"The average {what} once {amount(spent)} is spent. " if spent else "") + verdict(
        summary
    )
