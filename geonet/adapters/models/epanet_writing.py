"""An .inp file with work done in it. Every line that the work does not touch stays as it is."""

import codecs
import re
from collections import defaultdict
from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd
import shapely

from geonet.adapters.models.epanet import read_epanet
from geonet.adapters.models.epanet_text import WORD, InpLine, InpText
from geonet.adapters.models.epanet_toolkit import INCH, Analysis, EpanetProject
from geonet.adapters.models.model import NetworkModel
from geonet.arrays import Floats, Ints

SMOOTH = {"H-W": 140.0, "D-W": 0.01, "C-M": 0.009}
LOSSLESS = 0.1, 1000.0  # The metres and the bore of a pipe that only joins two nodes.
_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}.items()
_HIDDEN = {byte: 0xE000 + byte for byte in (0x85, 0xA0)}  # As Latin-1 they would part words.
_LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")


def as_one_pipe(links: pd.DataFrame, formula: str) -> Floats:
    """The metres, bore and roughness that EPANET is given for each."""
    # Several side by side lose what one would, were it this much shorter.
    metres = np.fmax(links["length_m"], 0.01) / links["runs"] ** (
        1.852 if formula == "H-W" else 1.9
    )
    roughness = links["roughness"].where(links["roughness"] > 0, SMOOTH[formula])
    own = np.column_stack([metres, links["bore_mm"], roughness]).astype(float)
    return np.where(own[:, 1:2] > 0, own, [*LOSSLESS, SMOOTH[formula]])


def written_back(model: NetworkModel) -> bytes:
    """The user's own file with all the work that `model` has had, and with any new customers."""
    mark, encoding = next(
        (own for own in _MARKS if model.source.startswith(own[0])), (b"", "utf-8")
    )

    def worked(text: str) -> str:
        return with_work(text, read_epanet(model.name, _plain(text)), model)

    try:
        text = model.source[len(mark) :].decode(encoding)
    except UnicodeError:  # Whatever its code page, each byte comes back as it was.
        text = worked(model.source[len(mark) :].decode("latin-1").translate(_HIDDEN))
        return mark + text.translate({own: byte for byte, own in _HIDDEN.items()}).encode(
            "latin-1", "replace"
        )
    return mark + worked(text).encode(encoding)


def with_work(text: str, before: NetworkModel, after: NetworkModel) -> str:
    """`before` is what `text` holds. What `after` has under another `key` is written as new.

    So is each of its loads that has no `slot`. The demands that were there are left alone.
    """
    writer = _Writer(text, before, after)
    writer.nodes()
    writer.pipes()
    writer.statuses()
    writer.demands()
    return writer.draft.finished()


def _plain(text: str) -> str:
    return re.sub("\r\n?", "\n", text).rstrip("\x1a")


@lru_cache(1)
def _parsed(name: str, text: str) -> InpText:
    """A search writes much work into one text."""
    return InpText(name, _plain(text))


def _word(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.10g}"
    return f'"{value}"' if re.search(r"\s", str(value)) else str(value)


class _Draft:
    """A text's lines, to be changed word by word or added to by section."""

    def __init__(self, text: str, name: str) -> None:
        self.parsed, self._lines = _parsed(name, text), _LINE.findall(text)
        self._ending = own[0] if (own := re.search("\r\n|\r|\n", text)) else "\n"
        self._added: dict[str, list[str]] = defaultdict(list)

    def by_id(self, section: str) -> dict[str, list[InpLine]]:
        found = defaultdict(list)
        for line in self.parsed.sections[section]:
            found[line.words[0]].append(line)
        return found

    def words(self, line: InpLine) -> list[re.Match[str]]:
        return list(WORD.finditer(self._lines[line.number - 1].partition(";")[0]))

    def put(self, line: InpLine, place: int, value: object) -> None:
        """A `place` just beyond the last word adds one."""
        words, own = self.words(line), self._lines[line.number - 1]
        start, end = words[place].span() if place < len(words) else (words[-1].end(),) * 2
        self._lines[line.number - 1] = own[:start] + " " * (start == end) + _word(value) + own[end:]

    def remove(self, line: InpLine) -> None:
        self._lines[line.number - 1] = ""

    def add(self, section: str, *values: object) -> None:
        self._added[section].append(" " + "\t".join(map(_word, values)))

    def finished(self) -> str:
        lines, headings = self._lines, self.parsed.headings
        after: dict[int, list[str]] = defaultdict(list)
        end = headings.get("END", len(lines) + 1) - 1
        for section, added in self._added.items():
            if section in headings:
                own = self.parsed.sections[section]
                after[own[-1].number if own else headings[section]][:0] = added
            else:  # A node must be named before its pipes.
                is_nodes = section in ("JUNCTIONS", "RESERVOIRS")
                at = headings.get("PIPES", end + 1) - 1 if is_nodes else end
                after[at] += [f"[{section}]", *added]
        parts = []
        for number, line in enumerate(["", *lines]):
            parts.append(line)
            if number in after:
                parts.append(self._ending * (line[-1:] not in "\r\n"))
                parts += [own + self._ending for own in after[number]]
        return "".join(parts)


class _Writer:
    def __init__(self, text: str, before: NetworkModel, after: NetworkModel) -> None:
        self.draft, self._before, self._after = _Draft(text, after.name), before, after
        with EpanetProject(self.draft.parsed.safe) as project:
            self._metres, multiplier = (
                project.metres,
                project.real("getoption", Analysis.MULTIPLIER),
            )
            self._litres = project.litres * multiplier * self.draft.parsed.flow_scale
        self._formula = before.figures["headloss"]
        in_feet, is_darcy = self._metres != 1, self._formula == "D-W"
        self._units = np.array([self._metres, INCH if in_feet else 1, self._metres**is_darcy])
        # A link that is out of service has lost its key.
        removed = before.links[before.links["key"].isin(after.figures.get("removed", ()))]
        lost = after.links["model_id"].map(removed.set_index("model_id")["key"])
        keys = after.links["key"].mask(lost.notna(), lost)
        self._node, self._node_ids = self._matched(before.nodes, after.nodes, after.nodes["key"])
        self._link, self._link_ids = self._matched(before.links, after.links, keys)
        self._is_written = (keys != "").to_numpy()

    @staticmethod
    def _matched(old: pd.DataFrame, now: pd.DataFrame, keys: pd.Series) -> tuple[Ints, np.ndarray]:
        """The row that each had before, or -1, and the id to write for it."""
        row = pd.Index(old["key"]).get_indexer(keys)
        return row, np.where(row < 0, now["model_id"], old["model_id"].to_numpy()[row])

    @cached_property
    def _as_drawn(self) -> Callable[[Floats], Floats] | None:
        """From the plan's coordinates to the file's, as the nodes that both have tell it."""
        own = self._before.xy[self._node]
        known = (self._node >= 0) & ~np.isnan(own[:, 0] + self._after.xy[:, 0])
        if not known.any():
            return None
        now, own = self._after.xy[known], own[known]

        def drawn(xy: Floats) -> Floats:
            # A projection is all but linear over a town, and the nearest node takes up the rest.
            near = np.hypot(*(now - xy[0]).T).argmin()
            offsets = now - now[near]
            skew = np.linalg.lstsq(offsets, own - own[near] - offsets, rcond=1e-6)[0]
            return own[near] + (xy - now[near]) @ (np.eye(2) + skew)

        return drawn

    def _place(self, section: str, name: str, xy: Floats) -> None:
        if len(xy) and not np.isnan(xy).any() and (drawn := self._as_drawn):
            for x, y in drawn(xy):
                self.draft.add(section, name, f"{x:.12g}", f"{y:.12g}")

    def nodes(self) -> None:
        """A new source is a reservoir, with a short pipe to its node."""
        after, xy = self._after, self._after.xy
        for node in np.flatnonzero(self._node < 0):
            ground = after.nodes["ground_m"].iloc[node] / self._metres
            self.draft.add("JUNCTIONS", self._node_ids[node], ground)
            self._place("COORDINATES", self._node_ids[node], xy[[node]])
        joining = np.array([*LOSSLESS, SMOOTH[self._formula]]) / self._units
        for source in after.sources[
            ~after.sources["key"].isin(self._before.nodes["key"])
        ].itertuples():
            name = source.model_id
            self.draft.add("RESERVOIRS", name, source.level / self._metres)
            self.draft.add("PIPES", name, name, self._node_ids[source.node], *joining)
            self._place("COORDINATES", name, xy[[source.node]])

    def pipes(self) -> None:
        before, links, draft = self._before, self._after.links, self.draft
        figures, was = as_one_pipe(links, self._formula), self._link
        ends = np.column_stack(self._after.ends)
        is_old = (was >= 0) & (links["asset"] == "pipe").to_numpy()
        moved = self._node[ends] != np.column_stack(before.ends)[was]
        changed = ~np.isclose(figures, as_one_pipe(before.links, self._formula)[was], 1e-8, 0)
        lines, bends = draft.by_id("PIPES"), draft.by_id("VERTICES")
        for link in np.flatnonzero(is_old & (moved.any(axis=1) | changed.any(axis=1))).tolist():
            name = self._link_ids[link]
            values = [*self._node_ids[ends[link]], *figures[link] / self._units]
            for place in np.flatnonzero([*moved[link], *changed[link]]).tolist():
                draft.put(lines[name][0], 1 + place, values[place])
            if moved[link].any():
                for line in bends[name]:
                    draft.remove(line)
                self._bend(link)
        status = np.where(links["open"], "Closed", np.where(links["one_way"], "CV", "Open"))
        is_new = (was < 0) & self._is_written & (ends[:, 0] != ends[:, 1])
        for link in np.flatnonzero(is_new).tolist():
            values = [*self._node_ids[ends[link]], *figures[link] / self._units]
            draft.add(
                "PIPES", self._link_ids[link], *values, links["minor_loss"].iloc[link], status[link]
            )
            self._bend(link)

    def _bend(self, link: int) -> None:
        if self._as_drawn:
            xy = shapely.get_coordinates(self._after.links["geometry"].iloc[link])
            self._place("VERTICES", self._link_ids[link], xy[1:-1])

    def statuses(self) -> None:
        is_shut, draft = self._after.links["open"].to_numpy(), self.draft
        changed = (self._link >= 0) & (is_shut != self._before.links["open"].to_numpy()[self._link])
        pipes, stated = draft.by_id("PIPES"), draft.by_id("STATUS")
        for link in np.flatnonzero(changed):
            name, status = self._link_ids[link], "Closed" if is_shut[link] else "Open"
            own = [line for line in pipes[name] if len(line.words) > 6 and line.words[-1].isalpha()]
            for line in own + stated[name]:
                draft.put(line, len(line.words) - 1, status)
            if not own and not stated[name]:
                draft.add("STATUS", name, status)

    def demands(self) -> None:
        """They follow no pattern, which in EPANET takes a flat one."""
        loads, draft = self._after.loads, self.draft
        drawn = loads[loads["slot"] == 0].groupby("node")["active"].sum()
        drawn = drawn[(drawn != 0) & self._after.fed()[drawn.index]]
        junctions, listed, taken = (
            draft.by_id(own) for own in ("JUNCTIONS", "DEMANDS", "PATTERNS")
        )
        flat = next(
            name for at in range(len(taken) + 1) if (name := f"steady{at or ''}") not in taken
        )
        drawn = drawn[[self._node[at] < 0 or self._node_ids[at] in junctions for at in drawn.index]]
        if len(drawn):
            draft.add("PATTERNS", flat, 1)
        for node, amount in drawn.items():
            name = self._node_ids[node]
            # A junction's first line under [DEMANDS] displaces the demand on its own line.
            for line in junctions[name] * (not listed[name]):
                if own := [word[0].strip('"') for word in draft.words(line)[2:4]]:
                    draft.add("DEMANDS", name, *own)
            draft.add("DEMANDS", name, amount / self._litres, flat)
