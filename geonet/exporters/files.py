"""Write a file whole or not at all, and never over something that matters."""

import contextlib
import os
import secrets
import shutil
import tempfile
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

from geonet.adapters.gdal import is_misread
from geonet.errors import InputError

ABANDONED_AFTER = 3600  # Seconds, after which a scratch folder must be from a run that was killed.
PROBE = 2**23  # Bytes.


def check_output(
    path: Path,
    overwrite: bool,
    ours: bool,
    inputs: Iterable[Path] = (),
    why: str = "geonet did not write it",
) -> None:
    """Refuse early what writing would refuse late. `ours` says that geonet wrote what is there."""
    if path.exists():
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give -o the name of a file.")
        if any(source.exists() and path.samefile(source) for source in inputs):
            raise InputError(f"{path} is an input, and is never replaced. Give -o another name.")
        if not ours and not overwrite:
            raise InputError(f"{path} exists and {why}. Use --overwrite, or another name.")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    try:  # On Windows, only trying tells.
        with _scratch_in(folder, ".geonet-"):
            pass
    except OSError:
        raise InputError(
            f"{path} cannot be written, as {folder} is not a writable folder. Give -o another."
        ) from None


@contextlib.contextmanager
def _scratch_in(folder: Path, prefix: str) -> Iterator[Path]:
    """On Windows, `tempfile` tries for ever where it may not write, and keeps others out."""
    scratch = folder / f"{prefix}{secrets.token_hex(4)}"
    scratch.mkdir()
    try:
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


@contextlib.contextmanager
def draft_of(path: Path, errors: tuple[type[Exception], ...] = ()) -> Iterator[Path]:
    """A scratch file beside `path`, for `publish`. A failure to write becomes an InputError."""
    prefix = f".{path.name[:100]}.geonet-"
    try:
        folder = path.resolve().parent
        folder.mkdir(parents=True, exist_ok=True)
        for old in folder.iterdir():
            if old.name.startswith(prefix) and time.time() - old.stat().st_mtime > ABANDONED_AFTER:
                shutil.rmtree(old, ignore_errors=True)
        aside = Path(tempfile.gettempdir()), "geonet-"
        with _scratch_in(*(aside if is_misread(folder / prefix) else (folder, prefix))) as scratch:
            draft = Path(scratch, f"draft{path.suffix.lower()}")
            try:
                yield draft
            except errors as error:
                raise _cause_of(error, draft) from None
    except OSError as error:
        reason = error.strerror or str(error)[-200:]
        raise InputError(
            f"{path} could not be written: {reason}. Any earlier file is unchanged. "
            "Check that the folder can be written and the disk has room."
        ) from None


def _cause_of(error: Exception, draft: Path) -> OSError:
    """GDAL reports a full disk as whichever SQL failed next, so ask the system by writing on."""
    try:
        with draft.open("ab") as file:
            file.write(bytes(PROBE))
            file.flush()
            os.fsync(file.fileno())
    except OSError as cause:
        return cause
    free = shutil.disk_usage(draft.parent).free / 1e6
    return OSError(f"{str(error).rpartition(' failed: ')[2][-150:]}, with {free:,.0f} MB free")


def publish(draft: Path, path: Path) -> None:
    """Put `draft` in the place of `path` in one step."""
    folder = path.resolve().parent
    if draft.parent.parent != folder:
        with _scratch_in(folder, ".geonet-") as scratch:
            return publish(Path(shutil.copyfile(draft, scratch / draft.name)), path)
    with draft.open("rb+") as file:
        os.fsync(file.fileno())
    if path.exists():
        shutil.copymode(path, draft)
    draft.replace(path.resolve())
