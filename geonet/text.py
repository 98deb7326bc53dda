"""Bytes to text, however an editor or a spreadsheet saved them."""

import codecs
import gzip
import logging
import re
import unicodedata
import zlib
from encodings.aliases import aliases
from pathlib import Path

from geonet import input_sizes
from geonet.errors import InputError

log = logging.getLogger("geonet")

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LEGACY = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"]
_LEGACY += ["cp932", "gb18030", "cp949", "cp950"]
_WINDOWS_NAMES = {"65001": "utf-8", "1200": "utf-16-le", "20127": "ascii", "10000": "mac-roman"}
_WINDOWS_NAMES |= {"10006": "mac-greek", "10007": "mac-cyrillic", "10029": "mac-latin2"}
_WINDOWS_NAMES |= {"20866": "koi8-r", "21866": "koi8-u", "koi8u": "koi8-u", "54936": "gb18030"}
_WINDOWS_NAMES |= {"28603": "iso8859-13", "28605": "iso8859-15", "20932": "euc-jp"}
_WINDOWS_NAMES |= {"51932": "euc-jp", "51949": "euc-kr", "31j": "cp932", "20936": "gb2312"}


def check_file(path: Path) -> None:
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path and its spelling.")
    if path.is_file() and path.stat().st_size == 0:
        raise InputError(f"{path} is empty. Export or copy it again.")


def read_bytes(path: Path) -> bytes:
    """A file's content, unpacked if it is gzipped."""
    check_file(path)
    try:
        with path.open("rb") as file:
            packed = file.read(2) == b"\x1f\x8b"
        if not packed:
            input_sizes.check_size(str(path), path.stat().st_size, input_sizes.TEXT_BYTES, "bytes")
            return path.read_bytes()
        with gzip.open(path) as unpacked:
            # Seeking unpacks without keeping, so a huge file is refused in little memory.
            size = unpacked.seek(input_sizes.TEXT_BYTES + 1)
            input_sizes.check_size(
                str(path), size, input_sizes.TEXT_BYTES, "bytes or more unpacked"
            )
            unpacked.seek(0)
            return unpacked.read()
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path} cannot be read: {error}. Export or copy it again.") from None


def codec_named(spelling: str) -> str | None:
    """The codec meant by a name such as `UTF8`, `ANSI 1252`, `88591` or `65001`."""
    name = spelling.strip(" \t\r\n\0\ufeff\"'").lower()
    name = re.sub(r"^(ansi|oem|windows|win|cp)[ _-]*(?=\d)", "", name)
    name = re.sub(r"^(iso)?[ _-]*8859[ _-]*", "iso8859-", name)
    name = re.sub(r"^2859([1-9])$", r"iso8859-\1", name)
    name = _WINDOWS_NAMES.get(name, f"cp{name}" if name.isdigit() else name)
    known = {
        _bare(alias): codec for pair in aliases.items() for alias, codec in (pair, pair[1:] * 2)
    }
    for attempt in (name, known.get(_bare(name), "")):
        try:
            b" ".decode(attempt, "ignore")  # Refuses codecs that do not make text, such as `zip`.
            return codecs.lookup(attempt).name
        except (LookupError, ValueError):
            continue
    return None


def _bare(name: str) -> str:
    return re.sub(r"[\W_]", "", name)


def choose_encoding(data: bytes, name: str, stated: str | None, option: str | None) -> str:
    """The encoding that `data` marks, that the user `stated`, or else the likeliest, with a word."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if stated:
        if codec := codec_named(stated):
            return codec
        raise InputError(f"{option} {stated} is not an encoding. Try utf-8 or cp1252.")
    head = data[:2000]
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        text = data.decode("utf-8", "replace")
        if (broken := text.count("\ufffd")) < len(re.findall("[^\0-\x7f\ufffd]", text)):
            log.warning(f"{name} is UTF-8 but for {broken} stray byte(s), each now read as \ufffd.")
            return "utf-8"
        encoding = _legacy_code_page(data)
        cure = f"set {option}" if option else "save it as UTF-8"
        log.warning(
            f"{name} is not UTF-8, and was read as {encoding}. If names look wrong, {cure}."
        )
        return encoding
    return "utf-8"


def _legacy_code_page(data: bytes) -> str:
    words = re.findall(rb"[A-Za-z]*[\x80-\xff][A-Za-z\x80-\xff]*", data[:1_000_000])
    sample = b" ".join(words)
    accented = sum(byte > 127 for byte in sample)
    # Western text has an accent here and there, which is too little for a detector to judge by.
    western = accented < 0.6 * len(sample) or len(sample) < 8
    if western and not re.search(rb"[\x81\x8d\x8f\x90\x9d]|[a-z][\xb3\xb9\xbf][a-z]", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    match = from_bytes(sample, cp_isolation=_LEGACY).best()
    return match.encoding if match else "latin-1"


def decode(data: bytes, name: str, stated: str | None = None, option: str | None = None) -> str:
    """Text with plain line ends."""
    encoding = choose_encoding(data, name, stated, option)
    try:
        text = data.decode(encoding, "replace" if encoding == "utf-8" and not stated else "strict")
    except UnicodeError as error:
        cure = f"Give its encoding with {option}" if option else "Save it as UTF-8"
        raise InputError(f"{name} is not {encoding} text ({error}). {cure}.") from None
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def class_key(name: str) -> str:
    """What all spellings of a class share: "Heat pump" is heat_pump, 7.0 is 7, and NULL is none."""
    words = re.split(r"[\s\0\u200b\ufeff_–—-]+", unicodedata.normalize("NFKC", name).casefold())
    key = re.sub(r"^(\d+)[.,]0+$", r"\1", " ".join(filter(None, words)))
    return "" if key in ("null", "<null>", "\\n") else key
