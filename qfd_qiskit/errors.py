"""The errors and the warning that users are meant to see, and helpers that word them."""

import difflib
import warnings
from collections.abc import Iterable


class QfdError(Exception):
    """A failure whose message is written for the user."""

    exit_status = 1


class InputError(QfdError, ValueError):
    """An experiment, option or file that cannot be used as given."""

    exit_status = 2


class BackendError(QfdError):
    """A job that could not be run or read. Finished steps stay in the journal."""


class BudgetReachedError(BackendError):
    """The next job was not sent, because it could pass the cap on QPU seconds."""


class StorageError(QfdError):
    """A folder that could not be locked or written."""


class QfdWarning(UserWarning):
    """Something that runs, but probably not as the user means it to."""


def warn(message: str) -> None:
    warnings.warn(message, QfdWarning, stacklevel=3)


def shown(value: object, width: int = 80) -> str:
    """A value as an error message quotes it: on one line, and cut if long."""
    try:
        text = " ".join(repr(value).split())
    except ValueError:  # Python refuses to print an integer of thousands of digits.
        return "a huge number"
    return text if len(text) <= width else text[: width - 3] + "..."


def suggest(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known word, or else the choices."""
    choices = list(known)
    if near := difflib.get_close_matches(word[:100].lower(), choices, n=1):
        return f"did you mean {near[0]!r}?"
    return "choose from " + ", ".join(choices[:20]) + (", ..." if len(choices) > 20 else "")
