"""python -m benchmarks [NAME ...], with GEONET_DATA naming the folder of data."""

import os
import sys

from benchmarks import (
    augmentation,
    extending,
    loads,
    looped,
    ordering,
    patrols,
    physics,
    reinforcing,
    revisions,
    routes,
    sites,
    studies,
    towns,
    trees,
)

BENCHMARKS = {
    "first-run": towns.first_run,
    "kampen": towns.kampen,
    "proof": towns.proof,
    "drops": routes.drops,
    "growth": routes.growth,
    "sizes": loads.sizes,
    "carry": loads.carry,
    "detours": loads.detours,
    "cabinets": sites.cabinets,
    "cabinets-scale": sites.scale,
    "voltage": physics.voltage,
    "schutterwald": physics.schutterwald,
    "pressure": physics.pressure,
    "heat": physics.heat,
    "study": studies.agreement,
    "spare": studies.spare,
    "failures": studies.failures,
    "study-scale": studies.scale,
    "reinforce": reinforcing.schutterwald,
    "simbench": reinforcing.simbench,
    "reinforce-scale": reinforcing.scale,
    "looped": looped.sizing,
    "mains": looped.networks,
    "extend": extending.jobs,
    "revise": revisions.revise,
    "packages": revisions.packages,
    "protection": revisions.protection,
    "scale": towns.scale,
    "million": towns.million,
    "business": towns.business,
    "water": towns.water,
    "streets": trees.streets,
    "trees": trees.literature,
    "hard": trees.hard,
    "memetic": trees.memetic,
    "arborescence": trees.arborescences,
    "biconnect": augmentation.biconnect,
    "complete": augmentation.complete,
    "local-search": ordering.local_search,
    "exact-order": ordering.exact,
    "patrol": patrols.as_in_the_paper,
}

if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
    sys.exit(f"No benchmark is named {unknown.pop()}. There are: {', '.join(BENCHMARKS)}.")
for name in sys.argv[1:] or BENCHMARKS:
    print(f"\n## {name}\n", flush=True)
    if os.environ.get("GEONET_DATA") or name in ("first-run", "arborescence", "patrol"):
        BENCHMARKS[name]()
    else:
        print("Skipped: GEONET_DATA is not set.")
