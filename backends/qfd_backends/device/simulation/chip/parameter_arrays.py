"""Running one circuit for many rows of parameter values, which is compiled once for all rows and for later jobs."""

from collections import deque
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter, ParameterExpression
from qiskit.transpiler import Target

from qfd_backends.device.simulation.chip.parameters import ChipParameters
from qfd_backends.device.simulation.chip.program import (
    OPTIONAL_ERRORS,
    FreeAngleError,
    Program,
    Template,
    compile_program,
    compile_template,
)
from qfd_qiskit.circuits.timeline import Timing
from qfd_qiskit.errors import InputError, format_value

Binds = Mapping[Parameter, ArrayLike] | ArrayLike

NO_VALUES = np.zeros((1, 0))  # the one row of a circuit without parameters
_KEPT_TEMPLATES = 8


def _numbers(given: object) -> np.ndarray:
    try:
        values = np.asarray(given)
    except ValueError:
        raise InputError("must have equally many values for every parameter") from None
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        raise InputError(f"must have finite real numbers as values, got {format_value(given)}")
    return values.astype(float)


def _rows(circuit: QuantumCircuit, binds: Binds) -> np.ndarray:
    parameters = list(circuit.parameters)
    if isinstance(binds, Mapping):
        if missing := [parameter for parameter in parameters if parameter not in binds]:
            raise InputError(f"has no values for the parameter {missing[0].name}")
        if unknown := set(binds) - set(parameters):
            raise InputError(f"has values for {format_value(min(map(str, unknown)))}, which the circuit does not have")
        if not parameters:
            return NO_VALUES
        values = _numbers([binds[parameter] for parameter in parameters]).T
    else:
        values = _numbers(binds)
    rows = np.atleast_2d(values)
    if rows.ndim != 2 or rows.shape[1] != len(parameters) or not len(rows):
        raise InputError(f"must have rows of {len(parameters)} values, got an array of shape {values.shape}")
    return rows


def read_parameter_binds(circuits: list[QuantumCircuit], given: Sequence[Binds]) -> list[np.ndarray]:
    """The rows (rows, parameters) of each circuit, in the order of its ``parameters``."""
    if not isinstance(given, list | tuple) or len(given) != len(circuits):
        raise InputError(
            f"must be a list with one entry for each circuit, of which there are {len(circuits)}, "
            f"got {format_value(given)}"
        )
    return [_rows(circuit, binds) for circuit, binds in zip(circuits, given, strict=True)]


def _with_expressions(circuit: QuantumCircuit, rows: np.ndarray, expressions: list[ParameterExpression]) -> np.ndarray:
    """The rows, with a further column for each expression."""
    if not expressions:
        return rows
    columns = dict(zip(circuit.parameters, rows.T.tolist(), strict=True))
    found = np.empty((len(rows), len(expressions)))
    for at, expression in enumerate(expressions):
        parameters = list(expression.parameters)
        for row, values in enumerate(zip(*(columns[parameter] for parameter in parameters), strict=True)):
            try:
                found[row, at] = expression.bind_all(dict(zip(parameters, values, strict=True)))
            except (ArithmeticError, TypeError):
                raise InputError(f"the angle {expression} is not a real number in row {row}") from None
    return np.hstack([rows, found])


class _Entry(NamedTuple):
    circuit: QuantumCircuit  # a copy, as the caller may change theirs
    optional_errors: bytes  # which of them are not 0
    template: Template

    def fits(self, circuit: QuantumCircuit, optional_errors: bytes) -> bool:
        return (
            self.optional_errors == optional_errors
            and len(self.circuit) == len(circuit)
            and self.circuit.qubits == circuit.qubits
            and self.circuit.clbits == circuit.clbits
            and self.circuit.parameters[:] == circuit.parameters[:]
            and self.circuit.data == circuit.data
        )


class Compiler:
    """Compiles circuits for one device, and keeps the latest that had parameters."""

    def __init__(self, target: Target, timing: Timing) -> None:
        self._target = target
        self._timing = timing
        self._kept = deque[_Entry](maxlen=_KEPT_TEMPLATES)

    def _template(self, circuit: QuantumCircuit, chip: ChipParameters) -> Template:
        optional_errors = b"".join((getattr(chip, name) != 0).tobytes() for name in OPTIONAL_ERRORS)
        for entry in self._kept:
            if entry.fits(circuit, optional_errors):
                return entry.template
        template = compile_template(circuit, self._target, self._timing, chip)
        self._kept.appendleft(_Entry(circuit.copy(), optional_errors, template))
        return template

    def program(self, circuit: QuantumCircuit, chip: ChipParameters) -> Program:
        """The program of a circuit without parameters."""
        if circuit.parameters:
            raise InputError(
                f"the circuit has a free parameter, {circuit.parameters[0].name}; bind it, or give parameter_binds"
            )
        return compile_program(circuit, self._target, self._timing, chip)

    def programs(
        self, circuit: QuantumCircuit, rows: np.ndarray | None, chip: ChipParameters
    ) -> list[tuple[Program, np.ndarray]]:
        """Programs with their values, which together cover the rows in order."""
        if rows is None or not circuit.parameters:
            return [(self.program(circuit, chip), NO_VALUES if rows is None else rows)]
        try:
            template = self._template(circuit, chip)
        except FreeAngleError:
            return [(self.program(circuit.assign_parameters(row), chip), NO_VALUES) for row in rows]
        return [(template.on(chip), _with_expressions(circuit, rows, template.expressions))]
