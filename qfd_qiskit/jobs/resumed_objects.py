"""Refusing a resume whose Python objects, which a journal cannot store, are not those of the earlier jobs."""

from qfd_qiskit.errors import InputError
from qfd_qiskit.signatures import Signature, differing_entries


def refuse_other_object(subject: object, name: str, was_given: bool, is_given: bool) -> None:
    if is_given and not was_given:
        raise InputError(f"{subject} was run without a {name} object, so it cannot be resumed with one")
    if was_given and not is_given:
        raise InputError(f"{subject} was run with a {name} object; pass it again: resume(folder, {name}=...)")


def refuse_other_model(subject: object, old: Signature, new: Signature) -> None:
    if changed := differing_entries(old, new):
        raise InputError(
            f"{subject} was run with another noise model, which differs in: {changed}. One trace cannot mix two "
            "noise models; pass the model that it began with, or start a new run"
        )
