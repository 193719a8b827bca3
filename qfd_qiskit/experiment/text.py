"""Decoding text files, and normalising typed text."""

import codecs
import re
import unicodedata
from pathlib import Path

from qfd_qiskit import limits
from qfd_qiskit.errors import InputError, format_value, warn
from qfd_qiskit.experiment.units import HERTZ, SECONDS, canonical_unit, round_conversion

_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_ASCII_SYMBOLS = str.maketrans(
    dict.fromkeys("−–—‐‑‒", "-")
    | dict.fromkeys("×·⋅∗", "*")
    | dict.fromkeys("⟩〉〉›", ">")
    | dict.fromkeys("⟨〈〈‹", "<")
    | dict.fromkeys("\u200b\ufeff", "")
    | {"÷": "/", "⁄": "/", "∣": "|", "│": "|"}
)


def read_text(path: Path, limit: int = limits.FILE_BYTES) -> str:
    """A file's text, whatever its encoding and line endings."""
    return decode_file(path, limit)[0]


def _encoding_of(data: bytes) -> str:
    """The encoding that a byte order mark names. Without one, zero bytes show UTF-16 and its byte order."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:64]
    if b"\0" not in start:
        return "utf-8"
    return "utf-16-be" if start[0::2].count(0) > start[1::2].count(0) else "utf-16-le"


def decode_file(path: Path, limit: int = limits.FILE_BYTES) -> tuple[str, bool]:
    """A file's text, and whether its encoding had to be guessed as Windows-1252."""
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > limit:
        raise InputError(f"{path} is larger than the limit of {limit:,} bytes")
    encoding = _encoding_of(data)
    try:
        text = data.decode(encoding)
        guessed = False
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"{path} is not valid {encoding.upper()} text; save it as UTF-8") from None
        text = data.decode("cp1252", errors="replace")
        guessed = True
        warn(f"{path} is not UTF-8 and was read as Windows-1252; if that misreads it, save it as UTF-8")
    return re.sub(r"\r+\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a\0")), guessed


def normalise_symbols(text: str) -> str:
    """Replace typographic symbols, superscripts and subscripts in mathematical text by their keyboard forms."""
    text = re.sub("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda power: f"^({power[0]})", text)
    text = re.sub("[¼½¾⅓⅔]", lambda fraction: f" ({fraction[0]})", text)
    return unicodedata.normalize("NFKC", text).translate(_ASCII_SYMBOLS).strip()


def normalise_word(text: str) -> str:
    """A key or keyword in lower case, with underscores for spaces and hyphens."""
    return re.sub(r"[\s_-]+", "_", normalise_symbols(text).lower())


def _parse_quantity(value: object, units: dict[str, float]) -> float | None:
    match = re.fullmatch(
        r"(?i)([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*([a-zμ]+)", normalise_symbols(str(value)[:99])
    )
    if not match:
        return None
    unit = canonical_unit(match[2])
    if unit not in units:
        return None
    return round_conversion(float(match[1]) * units[unit])


def seconds_in(value: object) -> float | None:
    """Convert a time with a unit, such as ``2 µs``, to seconds. Returns None for anything else."""
    return _parse_quantity(value, SECONDS)


def hertz(value: object) -> float:
    """Convert a frequency with a unit, such as ``-12 kHz``, to hertz. Zero needs no unit."""
    frequency = 0.0 if value in (0, "0") else _parse_quantity(value, HERTZ)
    if frequency is None:
        raise InputError(f'must be a frequency with a unit, such as "25 kHz", got {format_value(value)}')
    return frequency
