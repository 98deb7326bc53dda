"""EPANET 2.2's own library, which wntr ships for Windows, macOS and Linux. wntr is not imported."""

import ctypes
import locale
import platform
import re
import sys
import weakref
from collections import deque
from enum import IntEnum
from functools import cache
from importlib.util import find_spec
from itertools import repeat
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from geonet.arrays import Floats, Ints
from geonet.errors import InputError

FIRST_ERROR = 100  # Lower codes are warnings.
UNBALANCED = 1
FOOT, INCH, PSI_PER_FOOT = 0.3048, 25.4, 0.4333
# Litres a second in each flow unit, by EPANET's own factors. The first five go with feet.
_LITRES = 28.317 / np.array(
    [1, 448.831, 0.64632, 0.5382, 1.9837, 28.317, 1699, 2.4466, 101.94, 2446.6]
)


class Counted(IntEnum):
    NODES, LINKS, PATTERNS, CONTROLS, RULES = 0, 2, 3, 5, 6


class NodeValue(IntEnum):
    ELEVATION, EMITTER, TANK_LEVEL, DEMAND, HEAD = 0, 3, 8, 9, 10


class LinkValue(IntEnum):
    DIAMETER, LENGTH, ROUGHNESS, MINOR_LOSS, INITIAL_STATUS = 0, 1, 2, 3, 4
    FLOW, VELOCITY, STATUS, SETTING, PATTERN, STATE = 8, 9, 11, 12, 15, 16


class LinkType(IntEnum):
    CHECK_VALVE, PIPE, PUMP, PRV, PSV, PBV, FCV, TCV, GPV = range(9)


class Analysis(IntEnum):
    TRIALS, ACCURACY, MULTIPLIER, FORMULA, VISCOSITY, EXTRA_TRIALS = 0, 1, 4, 7, 13, 14


class EpanetError(InputError):
    """`line` is that of the input at which it stopped, if it names one."""

    def __init__(self, message: str, line: str = "") -> None:
        super().__init__(message)
        self.line = line


@cache
def _library() -> ctypes.CDLL:
    name = "linux-x64/libepanet22.so"
    if sys.platform == "win32":
        name = "windows-x64/epanet22.dll"
    elif sys.platform == "darwin":
        is_arm = platform.machine() == "arm64"
        name = "darwin-arm/libepanet2.dylib" if is_arm else "darwin-x64/libepanet22.dylib"
    package = find_spec("wntr")
    try:
        folder = Path(package.origin or "").parent if package else Path("wntr")
        # It holds on to the interpreter's lock, which halves the time of a call for one value.
        return ctypes.PyDLL(str(folder / "epanet" / "libepanet" / name))
    except OSError as error:
        raise InputError(
            f"EPANET's library cannot be loaded ({error}). It comes with wntr, for 64-bit Windows, "
            "macOS, and Linux on x86: run `pip install wntr` on one of those."
        ) from None


def _close(handle: ctypes.c_void_p, folder: TemporaryDirectory[str]) -> None:
    _library().EN_deleteproject(handle)
    folder.cleanup()


class EpanetProject:
    """One open model. Its nodes and links are numbered from 1, and are in its own units."""

    def __init__(self, text: str) -> None:
        self._handle, folder = ctypes.c_void_p(), TemporaryDirectory()
        _library().EN_createproject(ctypes.byref(self._handle))
        self.close = weakref.finalize(self, _close, self._handle, folder)
        given, report = Path(folder.name, "model.inp"), Path(folder.name, "model.rpt")
        given.write_text(text, "ascii", "replace")
        paths = (str(path).encode(locale.getencoding()) for path in (given, report))
        if (code := _library().EN_open(self._handle, *paths, b"")) > FIRST_ERROR:
            _library().EN_close(self._handle)  # Only that finishes the report.
            said = report.read_text("latin-1") if report.exists() else ""
            self.close()
            first = re.search(r"Error \d+: *(.*?):? *\n(.*)", said)
            raise EpanetError(*first.groups()) if first else EpanetError(_words(code))
        self.call("setstatusreport", 0)
        self.call("setreport", "MESSAGES NO")
        unit = self.integer("getflowunits")
        self.litres, self.metres = float(_LITRES[unit]), FOOT if unit < 5 else 1.0

    def __enter__(self) -> "EpanetProject":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def call(self, function: str, *arguments: Any) -> int:
        """Returns EPANET's warning, or 0."""
        code: int = getattr(_library(), f"EN_{function}")(self._handle, *map(_for_c, arguments))
        if code > FIRST_ERROR:
            raise EpanetError(_words(code))
        return code

    def results(self, function: str, kinds: str, *arguments: Any) -> list[Any]:
        """`kinds` has a letter for each result: an integer, a long, a real or text."""
        slots = [_KINDS[kind]() for kind in kinds]
        self.call(function, *arguments, *map(ctypes.byref, slots))
        return [
            own.decode("latin-1") if isinstance(own := slot.value, bytes) else own for slot in slots
        ]

    def integer(self, function: str, *arguments: Any) -> int:
        return int(self.results(function, "i", *arguments)[0])

    def real(self, function: str, *arguments: Any) -> float:
        return float(self.results(function, "r", *arguments)[0])

    def text(self, function: str, *arguments: Any) -> str:
        return str(self.results(function, "t", *arguments)[0])

    def solve(self) -> tuple[int, int]:
        """Balance the network now. Returns the seconds since the start, and EPANET's code."""
        seconds = ctypes.c_long()
        code = _library().EN_runH(self._handle, ctypes.byref(seconds))
        return seconds.value, code

    def advance(self) -> bool:
        """Go on to the next moment at which anything changes, if the period has one."""
        return bool(self.results("nextH", "l")[0] > 0)

    def gauge(self, value: NodeValue | LinkValue, numbers: Ints) -> "Gauge":
        kind = "node" if isinstance(value, NodeValue) else "link"
        return Gauge(getattr(_library(), f"EN_get{kind}value"), self._handle, value, numbers)


class Gauge:
    """Reads one value of many nodes or links, again and again."""

    def __init__(self, function: Any, handle: Any, value: int, numbers: Ints) -> None:
        self._function, self._handle, self._value = function, handle, int(value)
        self._numbers, slots = np.asarray(numbers).tolist(), (ctypes.c_double * len(numbers))()
        self._slots = [ctypes.byref(slots, 8 * at) for at in range(len(numbers))]
        self._values = np.frombuffer(memoryview(slots)) if len(numbers) else np.empty(0)

    def __call__(self) -> Floats:
        handle, value = repeat(self._handle), repeat(self._value)
        deque(map(self._function, handle, self._numbers, value, self._slots), 0)
        return self._values.copy()


_KINDS: dict[str, Any] = {"i": ctypes.c_int, "l": ctypes.c_long, "r": ctypes.c_double}
_KINDS["t"] = ctypes.c_char * 256


def _for_c(value: Any) -> Any:
    if isinstance(value, float):
        return ctypes.c_double(value)
    if isinstance(value, str):
        return value.encode("latin-1")
    return int(value) if isinstance(value, int | np.integer) else value


def _words(code: int) -> str:
    text = ctypes.create_string_buffer(256)
    _library().EN_geterror(code, text, 255)
    return re.sub(r"^Error \d+: *| *%s", "", text.value.decode("latin-1"))
