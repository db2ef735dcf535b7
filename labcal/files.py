"""Text as people's editors save it, and results written whole or not at all."""

import codecs
import csv
import io
import json
import os
import shutil
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any, TypeVar

from labcal.errors import FileError, InputError

# The command line puts its own flag in place of these words.
OVERWRITE_HINT = "overwrite=True"
MAX_TEXT_BYTES = 16 * 2**20
_LONGEST_LOCK_S = 10.0
_LONGEST_HOLD_S, _RETRY_S = 5.0, 0.05
_Result = TypeVar("_Result")
_BINARY_KINDS = {
    b"PK\x03\x04": "a zip archive, as .npz and .xlsx files are",
    b"\x93NUMPY": "a NumPy array",
}
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or Windows-1252, with any line ending."""
    if not path.is_file():
        raise FileError(f"{path} is not a file. Check the path.")
    if path.stat().st_size > max_bytes:
        raise FileError(
            f"{path} is larger than the {max_bytes // 1024} KiB allowed for its kind. Check the path."
        )
    raw = path.read_bytes()
    if kind := next((kind for mark, kind in _BINARY_KINDS.items() if raw.startswith(mark)), None):
        raise FileError(f"{path} is {kind}, where a text file is needed. Check the path.")
    try:
        text = raw.decode(_guess_encoding(raw))
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
    if "\0" in text:
        raise FileError(f"{path} is not a text file. Check the path, or save it again as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def _guess_encoding(raw: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:200]
    if head[1::2].count(0) > len(head) / 4:
        return "utf-16-le"
    return "utf-16-be" if head[::2].count(0) > len(head) / 4 else "utf-8"


def read_json(path: Path, max_bytes: int = MAX_TEXT_BYTES) -> Any:
    def unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        table: dict[str, Any] = {}
        for key, value in pairs:
            if key in table and table[key] != value:
                raise ValueError(f"{key!r} is given twice, with different values")
            table[key] = value
        return table

    try:
        return json.loads(read_text(path, max_bytes), object_pairs_hook=unique_keys)
    except (ValueError, RecursionError) as error:
        raise FileError(f"{path} is not valid JSON: {error}. Mend it, or copy it again.") from None


def files_ending_in(folder: Path, *suffixes: str) -> list[Path]:
    """In any letter case. Quick among the thousands of captures that a run may have."""
    named = (folder / name for name in os.listdir(folder) if name.lower().endswith(suffixes))  # noqa: PTH208
    return sorted(path for path in named if path.is_file())


def check_writable(path: Path, overwrite: bool) -> None:
    """Refuse before the work is done, rather than after."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file.")
    if path.exists() and not overwrite:
        raise InputError(f"{path} already exists. Choose another name, or replace it with {OVERWRITE_HINT}.")


@contextmanager
def atomic_paths(paths: Sequence[Path], overwrite: bool = False) -> Iterator[list[Path]]:
    """Scratch files that take the places of `paths` together, once all are complete and on disk."""
    for path in paths:
        check_writable(path, overwrite)
    paths[0].parent.mkdir(parents=True, exist_ok=True)
    scratches = [path.with_name(f".{uuid.uuid4().hex[:8]}.{path.name}") for path in paths]
    try:
        yield scratches
        for scratch in scratches:
            flush_to_disk(scratch)
        # Another run may have been writing to the same names meanwhile.
        with nullcontext() if overwrite and len(paths) == 1 else _locked(paths[0]):
            for path in paths:
                check_writable(path, overwrite)
            for scratch, path in zip(scratches, paths, strict=True):
                when_free(scratch.replace, path)
        flush_to_disk(paths[0].parent)
    finally:
        for scratch in scratches:
            discard(scratch)


@contextmanager
def atomic_path(path: Path, overwrite: bool = False) -> Iterator[Path]:
    with atomic_paths([path], overwrite) as (scratch,):
        yield scratch


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    from filelock import SoftFileLock, Timeout

    lock = SoftFileLock(path.with_name(f".{path.name}.lock"), timeout=_LONGEST_LOCK_S)
    try:
        lock.acquire()
    except Timeout:  # Its holder was killed.
        Path(lock.lock_file).unlink(missing_ok=True)
        lock.acquire()
    try:
        yield
    finally:
        lock.release()


def write_text(path: Path, text: str, overwrite: bool = False) -> None:
    with atomic_path(path, overwrite) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")


def write_csv(path: Path, rows: Iterable[Iterable[object]], overwrite: bool = False) -> None:
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(rows)
    write_text(path, text.getvalue(), overwrite)


def when_free(operation: Callable[..., _Result], *arguments: object) -> _Result:
    """Windows refuses to rename or delete what a virus scanner or OneDrive holds, so it is tried again."""
    ends_s = time.monotonic() + _LONGEST_HOLD_S
    while time.monotonic() < ends_s:
        with suppress(PermissionError):
            return operation(*arguments)
        time.sleep(_RETRY_S)
    return operation(*arguments)


def discard(path: Path) -> None:
    """Delete a file that no longer counts, unless it stays held."""
    with suppress(FileNotFoundError, PermissionError):
        when_free(path.unlink)


def move_recording(source: Path, destination: Path) -> None:
    """A file or a flat folder that cannot be renamed, being held or on another disk, is copied instead."""
    try:
        when_free(source.rename, destination)
    except OSError:
        if source.is_dir():
            destination.mkdir()
            for file in source.iterdir():
                _copy(file, destination / file.name)
            shutil.rmtree(source, ignore_errors=True)
        else:
            _copy(source, destination)
            discard(source)


def _copy(source: Path, destination: Path) -> None:
    shutil.copyfile(source, destination)
    flush_to_disk(destination)


def flush_to_disk(path: Path) -> None:
    if path.is_dir() and os.name == "nt":
        return  # Windows cannot open a folder, and journals its entries anyway.
    descriptor = when_free(os.open, path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
