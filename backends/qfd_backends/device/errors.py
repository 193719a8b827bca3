"""Qiskit's exceptions, told as ours."""

from collections.abc import Iterator
from contextlib import contextmanager

from qiskit.exceptions import QiskitError

from qfd_qiskit.errors import QfdError


@contextmanager
def told_as(kind: type[QfdError], doing: str, caught: type[Exception] = QiskitError) -> Iterator[None]:
    """Also takes a panic of Qiskit's Rust code, which is no ``Exception`` and has no class to import."""
    try:
        yield
    except BaseException as error:
        if isinstance(error, QfdError) or not (isinstance(error, caught) or type(error).__name__ == "PanicException"):
            raise
        text = " ".join(str(getattr(error, "message", error)).split())[:600]
        raise kind(f"{doing}: {text or type(error).__name__}") from None
