"""Text as people save and type it."""

import codecs
import re
import unicodedata
from pathlib import Path

from qfd_qiskit import limits
from qfd_qiskit.errors import InputError, shown, warn
from qfd_qiskit.experiment.units import HERTZ, SECONDS, rounded, unit_named

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_SIGNS = str.maketrans(
    dict.fromkeys("−–—‐‑‒", "-")
    | dict.fromkeys("×·⋅∗", "*")
    | dict.fromkeys("⟩〉〉›", ">")
    | dict.fromkeys("⟨〈〈‹", "<")
    | dict.fromkeys("\u200b\ufeff", "")
    | {"÷": "/", "⁄": "/", "∣": "|", "│": "|"}
)


def read_text(path: Path) -> str:
    """A file's text, whatever its encoding and line ends."""
    return decoded(path)[0]


def decoded(path: Path) -> tuple[str, bool]:
    """A file's text, and whether its encoding had to be guessed as Windows-1252."""
    try:
        with path.open("rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > limits.FILE_BYTES:
        raise InputError(f"{path} is larger than the limit of {limits.FILE_BYTES:,} bytes")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:64]:
        encoding = "utf-16-be" if data[0:64:2].count(0) > data[1:64:2].count(0) else "utf-16-le"
    try:
        text, guessed = data.decode(encoding), False
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"{path} is not valid {encoding.upper()} text; save it as UTF-8") from None
        text, guessed = data.decode("cp1252", errors="replace"), True
        warn(f"{path} is not UTF-8 and was read as Windows-1252; if that misreads it, save it as UTF-8")
    return re.sub(r"\r+\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a\0")), guessed


def plain(text: str) -> str:
    """Mathematics with its typographic signs, superscripts and subscripts in their keyboard form."""
    text = re.sub("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda power: f"^({power[0]})", text)
    text = re.sub("[¼½¾⅓⅔]", lambda fraction: f" ({fraction[0]})", text)
    return unicodedata.normalize("NFKC", text).translate(_SIGNS).strip()


def word(text: str) -> str:
    """A key or a keyword, free of letter case and stray spaces."""
    return re.sub(r"[\s_-]+", "_", plain(text).lower())


def _quantity(value: object, units: dict[str, float]) -> float | None:
    match = re.fullmatch(r"(?i)([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*([a-zμ]+)", plain(str(value)[:99]))
    if not match or (unit := unit_named(match[2])) not in units:
        return None
    return rounded(float(match[1]) * units[unit])


def seconds_in(value: object) -> float | None:
    """The seconds in a time with a unit, such as ``2 µs``; None for anything else."""
    return _quantity(value, SECONDS)


def hertz(value: object) -> float:
    """A frequency with a unit, such as ``-12 kHz``. Zero needs none."""
    frequency = 0.0 if value in (0, "0") else _quantity(value, HERTZ)
    if frequency is None:
        raise InputError(f'must be a frequency with a unit, such as "25 kHz", got {shown(value)}')
    return frequency
