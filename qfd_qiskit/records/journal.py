"""The append-only journal: one JSON object per line, each ending in the checksum of the rest."""

import json
import os
import zlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np

from qfd_qiskit.errors import InputError, QfdError, format_value
from qfd_qiskit.records.files import JOURNAL, atomic_replacement, storage_errors
from qfd_qiskit.records.schema import Header

FORMAT = 2
Record = dict[str, Any]  # as it is read, before a log gives it its type

_FINGERPRINT_BYTES = 2**16
_CRC_SUFFIX = b',"crc":"%08x"}\n'
_CRC_SUFFIX_LENGTH = len(_CRC_SUFFIX % 0) - 1


class Position(NamedTuple):
    """Identifies a journal and its length. A copy of the file has the same position."""

    header: bytes
    size: int
    fingerprint: int


def _plain_number(value: object) -> object:
    if not isinstance(value, np.generic):
        raise TypeError(f"a journal cannot store {format_value(value)}")
    return value.item()


def _encode(record: Mapping[str, object]) -> bytes:
    """A record as one line of JSON that ends in its CRC-32."""
    body = json.dumps(record, separators=(",", ":"), allow_nan=False, default=_plain_number).encode()[:-1]
    return body + _CRC_SUFFIX % zlib.crc32(body)


def _decode(line: bytes) -> Record | None:
    """A line's record, or None if its checksum is wrong."""
    line = line.rstrip(b"\r\n")
    body = line[:-_CRC_SUFFIX_LENGTH]
    suffix = line[-_CRC_SUFFIX_LENGTH:] + b"\n"
    if suffix != _CRC_SUFFIX % zlib.crc32(body):
        return None
    record: Record = json.loads(body + b"}")
    return record


def _is_json(line: bytes) -> bool:
    try:
        json.loads(line)
    except (ValueError, RecursionError):
        return False
    return True


@cache
def package_version(name: str) -> str:
    """An installed package's version. Reading a few of them takes as long as a short run, so each is read once."""
    return metadata.version(name)


def new_header(kind: str, backend: str) -> Header:
    """The entries with which every journal begins."""
    packages = ("qfd-qiskit", "numpy", "qiskit", "qiskit-aer", "qiskit-ibm-runtime")
    return {
        "format": FORMAT,
        "type": kind,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": {name: package_version(name) for name in packages},
        "backend": backend,
    }


class Journal:
    """A folder's journal. Only the holder of the folder's lock may call ``create`` or ``append``."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / JOURNAL
        self._size: int | None = None  # bytes in the valid lines, once known
        self._file: int | None = None

    def create(self, header: Header) -> None:
        with atomic_replacement(self.path) as scratch, scratch.open("wb") as file:
            self._size = file.write(_encode(header))
            file.flush()
            os.fsync(file.fileno())

    def header(self, kind: str | None = None) -> Header:
        """The first record, which must be of the given kind if one is given."""
        line = next(self._lines(), b"")
        try:  # before the checksum, which a later format may write differently
            version = int(json.loads(line)["format"])
        except (ValueError, KeyError, TypeError, RecursionError, OverflowError):
            version = 0
        if version > FORMAT:
            raise InputError(
                f"{self.path} has format {format_value(version)}, which is newer than this release's {FORMAT}; "
                "upgrade qfd-qiskit"
            )
        header = _decode(line)
        if header is None or version < 1:
            raise self.damage_error(1, "it is not a valid header")
        if kind not in (None, header["type"]):
            raise InputError(f"{self.path.parent} contains a {header['type']}, not a {kind}")
        return cast(Header, header)

    def fingerprint(self, size: int) -> int:
        """A checksum of the header and of the bytes just before offset ``size``, to recognise that offset again."""
        with storage_errors(self.path), self.path.open("rb") as file:
            header = file.readline()
            start = max(0, size - _FINGERPRINT_BYTES)
            file.seek(start)
            return zlib.crc32(header + file.read(size - start))

    def position(self) -> Position | None:
        with suppress(OSError, QfdError):
            header = next(self._lines(), b"")
            size = self.path.stat().st_size
            return Position(header, size, self.fingerprint(size))
        return None

    def _lines(self, start: int = 0) -> Iterator[bytes]:
        try:
            with self.path.open("rb") as file:
                file.seek(start)
                yield from file
        except (FileNotFoundError, NotADirectoryError):
            raise InputError(f"{self.path.parent} contains no run or study: it has no {JOURNAL}") from None
        except OSError as error:
            raise InputError(f"cannot read {self.path}: {error.strerror}") from None

    def damage_error(self, number: int, reason: str) -> InputError:
        message = f"{self.path} is damaged at line {number}: {reason}."
        if number > 1:
            message += " The lines before it are valid: truncate a copy of the file there to resume."
        return InputError(message)

    def records(self, start: int = 0) -> Iterator[tuple[int, Record]]:
        """Line numbers and records, after the header or from byte ``start``. An incomplete last line is skipped."""
        size = start
        incomplete_line = 0
        for number, line in enumerate(self._lines(start), 1):
            if not line.strip():
                if not incomplete_line:
                    size += len(line)
            elif incomplete_line:
                raise self.damage_error(incomplete_line, "it is not a complete record")
            elif record := _decode(line):
                size += len(line)
                if start or number > 1:
                    yield number, record
            elif _is_json(line) or line.count(b'"crc":') > 1 or line.rstrip().endswith(b'"}'):
                raise self.damage_error(number, "its checksum does not match")
            else:
                incomplete_line = number
        self._size = size

    def append(self, record: Mapping[str, object], durable: bool = False) -> None:
        """Append a record. It survives a killed process and, with ``durable``, a power failure."""
        line = _encode(record)
        with storage_errors(self.path):
            if self._file is None:
                self._file = self._reopen()
            try:
                while line:
                    line = line[os.write(self._file, line) :]
                if durable:
                    os.fsync(self._file)
            except BaseException:
                self.close()  # the next append truncates the partly written line
                raise

    def _reopen(self) -> int:
        if self._size is None:
            for _ in self.records():
                pass
        with self.path.open("r+b") as file:
            file.truncate(self._size)
            file.seek(-1, os.SEEK_END)
            if file.read(1) != b"\n":
                file.write(b"\n")
        return os.open(self.path, os.O_WRONLY | os.O_APPEND | getattr(os, "O_BINARY", 0))

    def close(self) -> None:
        if self._file is not None:
            os.close(self._file)
        self._file = self._size = None
