"""Injected drift: an offset of each input, which is an extra rotation in every gate that has it. No law is told it."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from qiskit.circuit import Parameter

from qfd_qiskit.errors import InputError, format_value, suggest
from qfd_qiskit.experiment.build import errors_for_key
from qfd_qiskit.experiment.expressions.algebra import Scalar, scalar
from qfd_qiskit.experiment.expressions.parser import parse
from qfd_qiskit.physics.coefficient import Coefficient
from qfd_qiskit.seeds import Seeds, Stream
from qfd_qiskit.steering.records import SteeringHeader


@lru_cache(maxsize=1024)
def _expression(text: str) -> Scalar:
    with errors_for_key("drift"):
        expression = scalar(parse(text, [], time_dependent=True), "an offset")
        if isinstance(expression, Coefficient) and expression.uses("t"):
            raise InputError("may depend on job, but not on t")
    return expression


def drift_by_input(given: Any, inputs: list[str]) -> dict[str, str]:
    """The checked expression of each input that drifts."""
    if given is None:
        return {}
    known = set(inputs)
    found = {}
    for parameter, text in given.items() if isinstance(given, Mapping) else dict.fromkeys(inputs, given).items():
        name = parameter.name if isinstance(parameter, Parameter) else str(parameter)
        if name not in known:
            raise InputError(f"drift names {format_value(name)}, which is no input; {suggest(name, inputs)}")
        found[name] = str(text)
        _expression(found[name])
    return found


def offsets(header: SteeringHeader, job: int) -> np.ndarray:
    """(inputs,) in one job."""
    found = np.zeros(len(header["inputs"]))
    seeds = Seeds(header["seed"])
    for position, name in enumerate(header["inputs"]):
        if name in header["drift"]:
            value = _expression(header["drift"][name])
            if isinstance(value, Coefficient):
                with np.errstate(all="ignore"):
                    value = value(np.zeros(1), job, seeds.integer(Stream.WALK, position))[0]
            if not np.isfinite(value) or value.imag:
                raise InputError(f"drift is not a finite real number for {name} in job {job}")
            found[position] = value.real
    return found
