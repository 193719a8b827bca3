"""Converting Qiskit's exceptions to this package's."""

from collections.abc import Iterator
from contextlib import contextmanager

from qiskit.exceptions import QiskitError

from qfd_qiskit.errors import QfdError


@contextmanager
def reraise_as(error_class: type[QfdError], prefix: str, caught: type[Exception] = QiskitError) -> Iterator[None]:
    """Re-raise ``caught`` exceptions as ``error_class``, with ``prefix`` before their message.

    This also converts panics of Qiskit's Rust code, which are not ``Exception`` instances and have no importable class.
    """
    try:
        yield
    except BaseException as error:
        is_panic = type(error).__name__ == "PanicException"
        if isinstance(error, QfdError) or not (isinstance(error, caught) or is_panic):
            raise
        message = getattr(error, "message", error)  # Qiskit and some providers keep it there, without quotes
        text = " ".join(str(message).split())[:600]
        raise error_class(f"{prefix}: {text or type(error).__name__}") from None
