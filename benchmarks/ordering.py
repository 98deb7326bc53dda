"""Expanding search, beside the published values and times."""

from itertools import groupby

import numpy as np

from benchmarks.common import Reference, header, instances, percent, row, solve
from geonet.adapters.stp import read_stp

DIGITS = 2e-5  # The published values have six.
# Mean CPU seconds at density 20 %, from Table 3 of Hermans, Leus and Matuschke (Core i7-4790).
PAPER = {
    10: 0.08,
    20: 0.27,
    30: 1.2,
    40: 2.2,
    50: 6.82,
    60: 59.34,
    70: 108.15,
    80: 194.68,
    90: 321.08,
    100: 454.05,
}
SECONDS = 10, 110


def _cases() -> list[Reference]:
    cases = instances("search-density", "search-complete")
    solve(next(case for case in cases if case.name == "n30_rep1_d20"), problem="expanding-search")
    return cases


def local_search() -> None:
    cases = _cases()
    solve(cases[0], problem="expanding-search", method="local-search")
    header(
        "Instances",
        "Count",
        "At or below the published value",
        "Worst above",
        "Mean s",
        "Longest s",
    )
    for label, proved in (("With a proved optimum", True), ("The others", False)):
        chosen = [case for case in cases if (case.bound is not None) == proved]
        runs = [solve(case, problem="expanding-search", method="local-search") for case in chosen]
        above = np.array(
            [found.objective / case.best - 1 for case, (found, _) in zip(chosen, runs, strict=True)]
        )
        seconds = [seconds for _, seconds in runs]
        row(
            label,
            len(chosen),
            (above <= DIGITS).sum(),
            percent(above.max()),
            np.mean(seconds),
            max(seconds),
        )


def _group(case: Reference) -> tuple[bool, int]:
    """Whether it has density 20 %, and its size: as it is if so, and else the top of its band."""
    n = read_stp(case.path).graph.n - case.name.startswith("n")
    return (
        (True, n)
        if case.name.endswith("d20")
        else (False, next(top for top in (30, 50, 70, 120) if n <= top))
    )


def exact() -> None:
    header(
        "Instances", "Limit s", "Proved", "Worst gap", "Mean s", "Longest s", "Ratio to the paper"
    )
    for (thin, size), group in groupby(sorted(_cases(), key=_group), _group):
        if size > (90 if thin else 70):
            continue
        cases, limit = list(group), SECONDS[thin]
        found = [solve(case, problem="expanding-search", time_limit=limit)[0] for case in cases]
        assert all(
            one.bound <= case.best * (1 + DIGITS) for case, one in zip(cases, found, strict=True)
        )
        seconds, proved = (
            [one.seconds for one in found],
            sum(one.status == "optimal" for one in found),
        )
        label = f"Density 20 %, {size} vertices" if thin else f"Denser or complete, up to {size}"
        ratio = np.mean(seconds) / PAPER[size] if thin and proved == len(cases) else ""
        row(
            label,
            limit,
            f"{proved} of {len(cases)}",
            percent(max(one.gap for one in found)),
            np.mean(seconds),
            max(seconds),
            ratio,
        )
