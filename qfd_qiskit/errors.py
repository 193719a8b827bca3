"""The errors and the warning that users see, and helpers for writing their messages."""

import difflib
import warnings
from collections.abc import Iterable, Sequence

_LISTED_CHOICES = 20  # the most that a hint lists


class QfdError(Exception):
    """Base class of the errors whose messages are written for the user.

    Attributes:
        exit_status: The status with which the ``qfd`` command exits after this error.

    Examples:
        >>> import qfd_qiskit as qfd
        >>> try:
        ...     qfd.load_experiment("qubit", {"loop.tau": 0})
        ... except qfd.QfdError as error:
        ...     print(error)
        loop.tau must be positive, got 0 ...
    """

    exit_status = 1


class InputError(QfdError, ValueError):
    """An experiment, option or file that cannot be used as given. It is also a ``ValueError``.

    Examples:
        >>> import qfd_qiskit as qfd
        >>> try:
        ...     qfd.load_experiment("qubit", {"loop.step": 10})
        ... except qfd.InputError as error:
        ...     print(error)
        unknown key 'loop.step'; did you mean 'steps'?
    """

    exit_status = 2


class BackendError(QfdError):
    """A job that could not be run, or whose results could not be read. Finished steps stay in the journal.

    Examples:
        >>> import qfd_qiskit as qfd
        >>> try:
        ...     raise qfd.BackendError("the instrument did not respond")  # as a plug-in's measure would
        ... except qfd.QfdError as error:
        ...     print(error.exit_status, error)
        1 the instrument did not respond
    """


class BudgetReachedError(BackendError):
    """The next job was not submitted, because it could exceed the cap on QPU seconds or on resource units."""


class DeviceGoneError(BackendError):
    """A run's device is no longer listed, so a resume cannot send its remaining jobs."""


class StorageError(QfdError):
    """A folder or file that could not be locked or written.

    Examples:
        >>> import pathlib
        >>> import qfd_qiskit as qfd
        >>> pathlib.Path("a-file").touch()
        >>> try:
        ...     qfd.save_controller(qfd.make_controller(), "a-file/controller.json")
        ... except qfd.StorageError:
        ...     print("not saved")
        not saved
    """


class QfdWarning(UserWarning):
    """A warning about input that can be used, but probably does not do what the user intends.

    Examples:
        >>> import warnings
        >>> import qfd_qiskit as qfd
        >>> with warnings.catch_warnings(record=True, action="always", category=qfd.QfdWarning) as caught:
        ...     controller = qfd.make_controller(qfd.load_experiment("qubit", {"controller.gain": 3}))
        >>> print(caught[0].message)
        controller.gain has no effect with the law tracking
    """


def warn(message: str) -> None:
    warnings.warn(message, QfdWarning, stacklevel=3)


def as_sentence(message: str) -> str:
    """A message with a capital letter and a full stop."""
    return f"{message[0].upper()}{message[1:]}."


def format_value(value: object, width: int = 80) -> str:
    """Format a value for an error message: its repr on one line, truncated to ``width``."""
    try:
        text = " ".join(repr(value).split())
    except ValueError:  # Python refuses to print an integer of thousands of digits.
        return "a huge number"
    return text if len(text) <= width else text[: width - 3] + "..."


def format_names(names: Sequence[str], most: int = 24) -> str:
    """Names with commas between them. Of a longer list, only the first few and the last."""
    if len(names) <= most:
        return ", ".join(names)
    return f"{', '.join(names[:3])}, … {names[-1]} ({len(names):,} in all)"


def suggest(word: str, known: Iterable[str]) -> str:
    """The hint that ends a message about an unknown word: the closest known word, or else a list of choices."""
    choices = list(known)
    if closest := difflib.get_close_matches(word[:100].lower(), choices, n=1):
        return f"did you mean {closest[0]!r}?"
    listed = choices if len(choices) <= _LISTED_CHOICES else [*choices[:_LISTED_CHOICES], "..."]
    return "choose from " + ", ".join(listed)
