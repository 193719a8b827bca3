"""The argument ``law``: the steering's own law, or a standard method to compare it with."""

import re
from typing import Any

import numpy as np

from qfd_qiskit.controllers.local.peers import MaskedPeer, MaskedPolicyGradient, MaskedSPSA
from qfd_qiskit.errors import InputError, format_value, suggest
from qfd_qiskit.experiment.build import errors_for_key
from qfd_qiskit.experiment.settings import fields
from qfd_qiskit.steering.records import BaselineRecord

OWN_LAW = "local"
BASELINES: dict[str, type[MaskedPeer]] = {"spsa": MaskedSPSA, "policy-gradient": MaskedPolicyGradient}
NOTE = "A baseline probes in every set, so its V_hat includes the probes until the last job."
_SETTINGS = {
    "rate": fields.positive,
    "probe": fields.positive,
    "momentum": fields.between(0, 1),
    "sets": fields.integer(8, 4096),  # the last job needs that many to compare two sets of values
}
_CALL = re.compile(r"([^()]*)(?:\(([^()]*)\))?")


def _read_settings(name: str, text: str) -> dict[str, Any]:
    settings = {}
    for assignment in filter(str.strip, text.split(",")):
        key, _, value = map(str.strip, assignment.partition("="))
        if key not in _SETTINGS:
            raise InputError(f"the law {name} has no setting {format_value(key)}; {suggest(key, _SETTINGS)}")
        with errors_for_key(f"the {key} of {name}"):
            settings[key] = _SETTINGS[key](value)
    return settings


def read_baseline(law: object) -> BaselineRecord | None:
    """From text such as "spsa(rate=0.4, probe=0.1)". None for the steering's own law."""
    text = OWN_LAW if law is None else law
    call = _CALL.fullmatch(text.strip().lower()) if isinstance(text, str) else None
    if call is None:
        raise InputError(f'a steering\'s law must be text such as "spsa(rate=0.4)", got {format_value(law)}')
    name = re.sub(r"[ _]", "-", call[1].strip())
    if name == OWN_LAW:
        if call[2]:
            raise InputError(f"the law {OWN_LAW} has no settings, got {format_value(law)}")
        return None
    if name not in BASELINES:
        raise InputError(f"a steering has no law {format_value(name)}; {suggest(name, [OWN_LAW, *BASELINES])}")
    settings = _read_settings(name, call[2] or "")
    BASELINES[name](np.ones((1, 1)), **settings)  # it refuses an odd number of sets
    return {"name": name, "settings": settings}
