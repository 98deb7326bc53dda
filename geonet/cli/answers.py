"""What each command prints: figures for `--json`, and labelled rows for people."""

import json
from pathlib import Path
from typing import Any, NamedTuple

from geonet.exporters.headlines import headlines
from geonet.exporters.words import amount, length, verdict

FAULTS_SHOWN = 30


class Answer(NamedTuple):
    figures: dict[str, Any]
    rows: list[tuple[str, str]]
    exit_status: int = 0


def of_plan(plan: Any) -> Answer:
    saved = ("Saved", f"{plan.path}, after {plan.summary['seconds']:.1f} s of solving")
    return Answer(plan.figures(), [*headlines(plan.layers, plan.summary), saved])


def of_solution(solution: Any) -> Answer:
    figures = solution.figures()
    rows = [("Objective", f"{solution.objective:.12g}"), ("Quality", verdict(figures))]
    sizes = [
        f"{len(figures[key]):,} {key}"
        for key in ("vertices", "edges", "routes")
        if figures.get(key)
    ]
    rows.append(
        ("Answer", f"{', '.join(sizes) or 'Nothing'}, in {solution.seconds:.2f} s. See --json.")
    )
    if figures.get("uncovered"):
        rows.append(("Not covered", ", ".join(map(str, figures["uncovered"][:FAULTS_SHOWN]))))
    return Answer(figures, rows)


def of_check(check: Any) -> Answer:
    rows = [("Fault", fault) for fault in check.faults[:FAULTS_SHOWN]]
    if len(check.faults) > FAULTS_SHOWN:
        rows.append(("", f"and {len(check.faults) - FAULTS_SHOWN:,} more; --json lists them all."))
    cost = f" The cost is {amount(check.cost)}." * (check.summary.get("command") != "study")
    sound = ("Sound", f"Checked {', '.join(check.checked)}.{cost}")
    unchecked = [("Not checked", text) for text in check.unchecked]
    return Answer(check.figures(), [*(rows or [sound]), *unchecked], int(not check.ok))


def of_comparison(comparison: Any) -> Answer:
    from geonet.exporters.comparison import comparison_rows

    figures = comparison.figures()
    return Answer(figures, [*comparison_rows(figures), ("Saved", figures["output"])])


def of_path(path: Path) -> Answer:
    return Answer({"output": str(path)}, [("Saved", str(path))])


def of_inspection(found: dict[str, Any]) -> Answer:
    rows = []
    for layer in found["layers"]:
        shapes = ", ".join(f"{count:,} {kind}" for kind, count in layer["geometry"].items())
        rows.append(
            (
                "Layer",
                f"{layer['name']}: {layer['features']:,} features ({shapes or 'no geometry'})",
            )
        )
        rows.append(("  CRS", layer["crs"] or "not stated"))
        if layer["bounds"]:
            rows.append(("  Bounds", ",".join(f"{degrees:.5f}" for degrees in layer["bounds"])))
        rows.append(
            (
                "  Fields",
                ", ".join(f"{name} ({kind})" for name, kind in layer["fields"].items()) or "none",
            )
        )
        if layer["components"] is not None:
            rows.append(
                ("  Lines", f"{length(layer['length_m'])} in {layer['components']:,} piece(s)")
            )
        rows += [("  Problem", problem) for problem in layer["problems"]]
    return Answer(found, rows)


def of_batch(table: Any) -> Answer:
    runs = json.loads(table.to_json(orient="records", double_precision=15))
    rows = []
    for run in runs:
        text = (
            run["error"]
            or f"{run['status']}: objective {amount(run['objective'])}, cost {amount(run['cost'])}"
        )
        rows.append((run["name"], text))
    failed = int(table["error"].notna().sum())
    figures = {
        "runs": runs,
        "failed": failed,
        "output": table.attrs["output"],
        "page": table.attrs["page"],
    }
    if table.attrs["interrupted"]:
        figures["status"] = "interrupted"
    return Answer(
        figures,
        [*rows, ("Saved", ", ".join(filter(None, (figures["output"], figures["page"]))))],
        3 * (failed == len(runs)),
    )
