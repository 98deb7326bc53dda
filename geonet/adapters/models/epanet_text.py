"""An .inp file, cut down to its hydraulics and made safe for EPANET's parser.

That parser opens the files that a model names, and overruns its buffers on long words.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple, NoReturn

from geonet.adapters.models.model import Note, left_out
from geonet.errors import InputError, suggestion

LONGEST_WORD, MOST_WORDS = 31, 30
# The sections that EPANET is given, with the fewest words that a line of each has.
_KEPT = {"JUNCTIONS": 1, "RESERVOIRS": 2, "TANKS": 2, "PIPES": 6, "PUMPS": 4, "VALVES": 6}
_KEPT |= {"DEMANDS": 2, "EMITTERS": 2, "STATUS": 2, "PATTERNS": 1, "CURVES": 3, "CONTROLS": 6}
_KEPT |= {"RULES": 2, "TIMES": 2, "OPTIONS": 1}
_OTHERS: tuple[str, ...] = (
    "TITLE",
    "TAGS",
    "ENERGY",
    "QUALITY",
    "SOURCES",
    "REACTIONS",
    "MIXING",
    "REPORT",
)
_OTHERS += ("COORDINATES", "VERTICES", "LABELS", "BACKDROP", "ROUGHNESS", "LEAKAGE", "END")
_IDLE_OPTIONS = ("HYDR", "MAP", "QUAL", "DIFF", "TOLER", "VERI", "SEGM", "BACKFLOW")
WORD = re.compile(r'"([^"]*)"|([^\s"]\S*)')
_PLAIN = re.compile(rf"(?!\[|~~)[!#$&-:<-~]{{1,{LONGEST_WORD}}}")
_NO_NUMBER = re.compile(r"(?i)[-+]?(nan|inf|infinity|[\d.]+e\+?\d{3,}|0x.*)")


class InpLine(NamedTuple):
    number: int
    words: list[str]
    comment: str


class InpText:
    """A word that EPANET could not take goes by an alias."""

    def __init__(self, name: str, text: str) -> None:
        self.name = name
        self.sections: dict[str, list[InpLine]] = defaultdict(list)
        self.notes: list[Note] = []
        self.headings: dict[str, int] = {}  # The number of the line that first opens each section.
        self.flow_scale = 1.0  # Flows are given to EPANET as so many times those written.
        self._alias: dict[str, str] = {}
        self._read(text)
        if not self.sections["JUNCTIONS"] and not self.sections["PIPES"]:
            raise InputError(
                f"{name} has no [JUNCTIONS] or [PIPES], so it is no EPANET model of a water network. "
                "Export the network from EPANET again."
            )
        self._in_known_units()
        self._lines = list(self._safe_lines())
        self._meant = {alias: word for word, alias in self._alias.items()}
        self.safe = "\n".join([*(line for _, line in self._lines), "[END]\n"])

    def refuse(self, number: int, complaint: str) -> NoReturn:
        raise InputError(f"{self.name}, line {number}: {complaint}.")

    def meant(self, text: str) -> str:
        """With the user's own words in place of their aliases."""
        return re.sub(r"~~\d+~", lambda alias: self._meant.get(alias[0], alias[0]), text)

    def controlled(self) -> set[str]:
        """The links that a control, a rule or a pattern works."""
        lines = self.sections
        worked = {line.words[1] for line in lines["CONTROLS"]}
        worked |= {word for line in lines["RULES"] for word in line.words[2:3]}
        timed = (line for line in lines["PUMPS"] if "PATTERN" in map(str.upper, line.words))
        return worked | {line.words[0] for line in timed}

    def number_of(self, line: str) -> int | None:
        """In the user's file, of a line that EPANET was given."""
        return next((at for at, own in self._lines if at and own == line.strip()), None)

    def _read(self, text: str) -> None:
        section = "TITLE"
        for number, line in enumerate(text.split("\n"), 1):
            content, _, comment = line.partition(";")
            words = [quoted or bare for quoted, bare in WORD.findall(content) if quoted or bare]
            if words and content.lstrip().startswith("["):
                heading = content.strip().strip("[]").partition("]")[0].strip().upper()
                known = [own for own in (*_KEPT, *_OTHERS) if heading[:4] == own[:4]]
                if known or section != "TITLE":
                    section = known[0] if known else f"[{heading[:30]}]"
                    self.headings.setdefault(section, number)
                if section == "END":
                    break
            elif words:
                self.sections[section].append(InpLine(number, words, comment.strip()))
        for section, lines in self.sections.items():
            if section.startswith("["):
                hint = suggestion(section[1:-1], _KEPT, "sections").partition("Use")[0]
                effect = f"EPANET has no such section. {hint}".strip(" .")
                self.notes += left_out(len(lines), f"line(s) under {section} are left out", effect)
        self.notes += left_out(
            len(self.sections["LEAKAGE"]),
            "leaking pipe(s) are taken as tight",
            "flows are lower and pressures higher than in EPANET 2.3",
        )

    def _in_known_units(self) -> None:
        """Cubic metres a second came with EPANET 2.3, so they are put in litres."""
        units = [
            line for line in self.sections["OPTIONS"] if line.words[0].upper().startswith("UNIT")
        ]
        if not units or units[-1].words[-1].upper() != "CMS":
            return
        units[-1].words[-1], lines, self.flow_scale = "LPS", self.sections, 1000.0
        valves = {line.words[0]: line.words for line in lines["VALVES"] if len(line.words) > 5}
        curves = {own[5] for own in valves.values() if own[4].upper() == "GPV"}
        for line in lines["PUMPS"]:
            pairs = zip(line.words[3::2], line.words[4::2], strict=False)
            curves |= {value for key, value in pairs if key.upper() == "HEAD"}
        metering = {name for name, own in valves.items() if own[4].upper() == "FCV"}
        flows = [(line, 2) for line in lines["JUNCTIONS"]]
        flows += [(line, 1) for line in lines["DEMANDS"] + lines["EMITTERS"]]
        flows += [(line, 1) for line in lines["CURVES"] if line.words[0] in curves]
        flows += [(line, 5) for line in lines["VALVES"] if line.words[0] in metering]
        flows += [(line, 1) for line in lines["STATUS"] if line.words[0] in metering]
        flows += [(line, 2) for line in lines["CONTROLS"] if metering & set(line.words[1:2])]
        for line in lines["RULES"]:
            said = set(map(str.upper, line.words))
            if said & {"FLOW", "DEMAND"} or ("SETTING" in said and metering & set(line.words[2:3])):
                flows.append((line, len(line.words) - 1))
        for line, at in flows:
            if at < len(line.words) and math.isfinite(flow := number_in(line.words[at])):
                line.words[at] = f"{self.flow_scale * flow:.12g}"

    def _safe_lines(self) -> Iterator[tuple[int, str]]:
        ids = {
            line.words[0]
            for section in ("JUNCTIONS", "RESERVOIRS", "TANKS", "PIPES", "PUMPS", "VALVES")
            for line in self.sections[section]
        }
        for section, fewest in _KEPT.items():
            yield 0, f"[{section}]"
            for number, words, comment in self.sections[section]:
                if section == "OPTIONS" and self._is_idle(words):
                    continue
                if section == "CONTROLS" and words[-1].upper() == "DISABLED":
                    continue
                if len(words) < fewest or (len(words) > MOST_WORDS and section != "PATTERNS"):
                    self.refuse(
                        number,
                        f"a line of [{section}] cannot have {len(words)} value(s). Correct it",
                    )
                safe = [self._safe(word, word in ids, number) for word in words]
                category = (
                    f" ;{self._safe(comment, True, number)}"
                    if section == "DEMANDS" and comment
                    else ""
                )
                for first in range(1, max(len(safe), 2), MOST_WORDS):
                    yield number, " ".join([safe[0], *safe[first : first + MOST_WORDS]]) + category

    def _is_idle(self, words: list[str]) -> bool:
        key, value = words[0].upper(), words[-1].upper()
        if key.startswith("HYDR") and words[1:2] and words[1].upper() == "USE":
            self.notes.append(
                Note("not_modelled", "Saved hydraulics are not used, but calculated anew.")
            )
        if key == "BACKFLOW" and value == "NO" and self.sections["EMITTERS"]:
            self.notes.append(Note("not_modelled", "An emitter under a vacuum lets water in."))
        return key.startswith(_IDLE_OPTIONS)

    def _safe(self, word: str, is_name: bool, number: int) -> str:
        if not is_name:
            if _NO_NUMBER.fullmatch(word) or abs(number_in(word)) > 1e15:
                self.refuse(number, f"'{word[:40]}' is not a finite number. Correct it")
            if re.fullmatch(r"[-+]?\d+,\d+", word):
                self.refuse(
                    number, f"'{word[:40]}' has a comma. Write numbers with a decimal point"
                )
            if len(word) > LONGEST_WORD and not math.isnan(number_in(word)):
                return f"{float(word):.15g}"
        if _PLAIN.fullmatch(word) and word.count(":") < 3:  # A time of four parts crashes it.
            return word
        return self._alias.setdefault(word, f"~~{len(self._alias)}~")


def number_in(word: str) -> float:
    """NaN for a word that is none."""
    try:
        return float(word) if "_" not in word else math.nan
    except ValueError:
        return math.nan
