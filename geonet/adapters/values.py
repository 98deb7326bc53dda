"""Numbers and truth values, as people write them."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

from geonet.arrays import Floats, Mask

BLANKS = {"", "-", "–", "—", "na", "n/a", "#n/a", "nan", "none", "null", "<null>", "\\n"}
# A spreadsheet's failed formula, in any language: #DIV/0!, #NAME?, #BEZUG!, ### or Err:502.
_FAILED = re.compile(r"#[^\s#]+[!?]|#{3,}|(err|fehler):\d{3}")
_NOT_AVAILABLE = re.compile(r"n/a|n\.a\.|#n/[abd]|#nv")
YES = {
    "1",
    "-1",
    "y",
    "yes",
    "t",
    "true",
    "x",
    "on",
    "✓",
    "✔",
    "j",
    "ja",
    "wahr",
    "waar",
    "oui",
    "vrai",
}
YES |= {"si", "sí", "sì", "sim", "verdadero", "vero", "kyllä", "tak", "ano", "da", "да"}
NO = {"0", "n", "no", "f", "false", "off", "nee", "nein", "nej", "nei", "falsch", "onwaar", "non"}
NO |= {"faux", "não", "nao", "falso", "ei", "nie", "ne", "нет"}

_CURRENCY = r"(?:[a-z]{0,2}[$€£¥₹₽₺₩₪]|eur|usd|gbp|chf|[sdni][eoks]k|pln|czk|cad|aud|kr\.?|zł|kč)"
_DECORATION = re.compile(rf"^'?\s*(-?)\s*{_CURRENCY}?\s*|\s*(?:[.,]-+)?\s*(?:{_CURRENCY}|°)?$")
_SPACED = re.compile(r"[-+]?\d{1,3}(?:[ '’]\d{3})+(?:[.,]\d*)?")
_WRITTEN = {
    mark: re.compile(
        rf"[-+]?(?:\d+|[1-9]\d{{0,2}}(?:(?:[{other}]\d\d)*[{other}]\d{{3}})+|(?=[{mark}]\d))"
        rf"(?:[{mark}]\d*)?(?:e[-+]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"'?([nsew])?\s*([-+]?){_PART}(?:(?:\s*[°od:]\s*|\s+){_PART}"
    rf"(?:(?:\s*['′’m:]\s*|\s+){_PART})?)?\s*(?:[°o'′’\"”]*)\s*([nsew])?"
)


class BadValueError(ValueError):
    """The value at `position` cannot be read. The caller knows the file and the field."""

    def __init__(self, position: int, complaint: str) -> None:
        super().__init__(complaint)
        self.position = position


class UnclearMarkError(BadValueError):
    """A value such as 12.500, which may be twelve and a half."""

    def __init__(self, position: int, text: str, reading: dict[str, float]) -> None:
        super().__init__(
            position,
            f"'{text}' may mean {reading['.']:g} or {reading[',']:g}. "
            "Say which with --decimal point or --decimal comma",
        )
        self.plain_point = "," not in text and not _is_money(text)


def _is_money(text: str) -> bool:
    return bool(re.search(_CURRENCY, text.lower()))


def simplified(name: object) -> str:
    """A header without its case, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", str(name))).casefold()


def _tidy(value: object) -> str:
    return (
        "" if pd.isna(value) is True else unicodedata.normalize("NFKC", str(value)).strip().lower()
    )


def is_failed_formula(value: object) -> bool:
    return bool(_FAILED.fullmatch(_tidy(value)))


def is_unknown(value: object) -> bool:
    """It says that there is a figure, which nobody has. An empty cell says nothing."""
    return is_failed_formula(value) or bool(_NOT_AVAILABLE.fullmatch(_tidy(value)))


def _readings(text: str) -> dict[str, float]:
    """What `text` means under each decimal mark that can explain it."""
    if text.endswith("%"):
        return {mark: share / 100 for mark, share in _readings(text[:-1].strip()).items()}
    text = re.sub(r'^="(.*)"$', r"\1", text)  # How a CSV file keeps Excel from rounding.
    text = re.sub(
        r"^(\d[\d.,]*)-$", lambda odd: odd[0] if odd[1][-1] in ".," else f"-{odd[1]}", text
    )
    text = _DECORATION.sub(lambda match: match[1] or "", text.replace("−", "-"))
    if text.startswith("(") and text.endswith(")"):  # An accountant's minus.
        return {mark: -number for mark, number in _readings(text[1:-1]).items()}
    if _SPACED.fullmatch(text):
        text = re.sub("[ '’]", "", text)
    return {
        mark: float(text.replace(other, "").replace(mark, "."))
        for mark, other in (".,", ",.")
        if _WRITTEN[mark].fullmatch(text)
    }


def loosely(value: object) -> float:
    """The likelier number that `value` means, or NaN. For recognising rows, not for reading them."""
    return next(iter(_readings(_tidy(value)).values()), np.nan)


def decimal_mark(texts: Iterable[object]) -> str | None:
    """The decimal mark that the unambiguous numbers among `texts` agree on."""
    readings = (_readings(_tidy(text)) for text in texts)
    marks = {mark for reading in readings if len(reading) == 1 for mark in reading}
    return marks.pop() if len(marks) == 1 else None


def to_numbers(column: pd.Series, usual_mark: str | None = None, stated: bool = False) -> Floats:
    """Blanks and unknowns become NaN. `usual_mark` settles `1,234` where the column does not.

    Money seldom has three decimals, so only a mark that is `stated` gives it those.
    """
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy(dtype=float, na_value=np.nan, copy=True)
    try:
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
    except TypeError:  # Lists cannot be hashed.
        return to_numbers(column.astype(str), usual_mark, stated)
    readings: list[dict[str, float]] = []
    for code, value in enumerate(distinct):
        if isinstance(value, int | float) or _tidy(value) in BLANKS or is_unknown(value):
            number = float(value) if isinstance(value, int | float) else np.nan
            readings.append({".": number, ",": number})
        elif reading := _readings(_tidy(value)):
            readings.append(reading)
        else:
            raise BadValueError(
                int(np.argmax(codes == code)), f"'{value}' is not a number. Correct it"
            )
    marks = {mark for reading in readings if len(reading) == 1 for mark in reading}
    mark = next(iter(marks)) if len(marks) == 1 else usual_mark
    numbers = np.empty(len(distinct))
    for code, reading in enumerate(readings):
        text, meanings = str(distinct[code]), list(reading.values())
        if len(meanings) == 1 or not abs(meanings[0] - meanings[1]) > 0:
            numbers[code] = meanings[0]
        elif mark and (stated or marks or mark not in text or not _is_money(text)):
            numbers[code] = reading[mark]
        else:
            raise UnclearMarkError(int(np.argmax(codes == code)), text, reading)
    return numbers[codes]


def to_degrees(column: pd.Series) -> Floats:
    """Longitudes or latitudes, perhaps with minutes, seconds and a hemisphere."""
    if pd.api.types.is_numeric_dtype(column):
        return to_numbers(column)
    texts = [_tidy(value).replace("−", "-") for value in column]
    try:
        return np.array([text.replace(",", ".") or "nan" for text in texts], float)
    except ValueError:
        pass
    degrees = np.empty(len(texts))
    for at, text in enumerate(texts):
        if text in BLANKS or is_unknown(text):
            degrees[at] = np.nan
        elif parts := _ANGLE.fullmatch(text):
            sizes = [float(part.replace(",", ".")) for part in parts.groups("0")[2:5]]
            negative = parts[2] == "-" or (parts[1] or parts[6]) in ("s", "w")
            degrees[at] = (sizes[0] + sizes[1] / 60 + sizes[2] / 3600) * (-1 if negative else 1)
        else:
            return to_numbers(column, ".")  # It may be metres, under the wrong name.
    return degrees


def to_flags(column: pd.Series) -> Mask:
    """Yes and no in their usual spellings. A blank is no."""
    codes, distinct = pd.factorize(column.astype(object).map(_tidy))
    flags = np.zeros(len(distinct), np.bool_)
    for code, text in enumerate(distinct):
        word = re.sub(r"[.,]0*$", "", text)
        if word not in YES | NO | BLANKS:
            complaint = f"'{text}' is neither yes nor no. Use yes/no, true/false or 1/0"
            raise BadValueError(int(np.argmax(codes == code)), complaint)
        flags[code] = word in YES
    return flags[codes]


def to_labels(column: pd.Series) -> pd.Series:
    """Text, with '' for blanks and whole numbers written without a decimal point."""
    known = column.dropna()
    if pd.api.types.is_float_dtype(column) and ((known % 1 == 0) & (known.abs() < 2**53)).all():
        column = column.astype("Int64")
    return column.astype(object).where(column.notna(), "").map(str).astype(object).str.strip()
