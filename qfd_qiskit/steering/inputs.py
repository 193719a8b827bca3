"""The inputs of a steering, and which checks each of them reaches."""

from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter, ParameterExpression
from scipy import sparse

from qfd_qiskit.checks.support import mask_of
from qfd_qiskit.circuits.timeline import Operation, all_operations
from qfd_qiskit.circuits.virtual_z import find_sites, with_angles
from qfd_qiskit.errors import InputError, format_value
from qfd_qiskit.steering.placement import Placed
from qfd_qiskit.steering.request import Request


class Inputs(NamedTuple):
    names: list[str]
    mask: sparse.csr_array  # (checks of all circuits, inputs)


def _given_mask(given: Any, shape: tuple[int, int]) -> sparse.csr_array:
    try:
        mask = sparse.csr_array(given if sparse.issparse(given) else np.array(given, dtype=float))
    except (TypeError, ValueError):
        raise InputError(f"mask must be an array of shape (checks, inputs), got {format_value(given)}") from None
    if mask.shape != shape:
        raise InputError(f"mask must have the shape (checks, inputs) = {shape}, got {mask.shape}")
    return sparse.csr_array(mask != 0)


def own_inputs(request: Request, given_mask: Any) -> Inputs:
    """The circuits' own parameters. Their gates are analysed as the user wrote them, which gives the tightest cones."""
    names = list(request.initial)
    weights = np.concatenate([subject.goal.weights for subject in request.subjects])
    if given_mask is None:
        parts = []
        for subject in request.subjects:
            goal = subject.goal
            reach = goal.own_reach or goal.reach(subject.as_checked(subject.circuit), goal.wires, request.initial)
            parts.append(mask_of(reach, names, len(goal.weights)))
        mask = sparse.csr_array(sparse.vstack(parts))
    else:
        mask = _given_mask(given_mask, (len(weights), len(names)))
    return Inputs(names, sparse.csr_array(mask.multiply((weights > 0)[:, None])))


def _constant_slope(angle: ParameterExpression, parameter: Parameter) -> float:
    """|∂angle/∂parameter|, or 0 if that varies."""
    try:
        slope = angle.gradient(parameter)
    except RuntimeError:  # Qiskit does not differentiate sign()
        return 0.0
    return 0.0 if isinstance(slope, ParameterExpression) else abs(slope)


def weakest_rotation(operations: list[Operation]) -> float:
    """The least angle by which a unit of some input rotates a standard gate, or 0 if that is not known of all."""
    strongest: dict[str, float] = {}
    for operation in all_operations(operations):
        for angle in operation.params:
            if isinstance(angle, ParameterExpression):
                for parameter in angle.parameters:
                    slope = _constant_slope(angle, parameter) if operation.instruction.is_standard_gate() else 0.0
                    strongest[parameter.name] = max(strongest.get(parameter.name, 0.0), slope)
    return min(strongest.values(), default=0.0)


def unreached(inputs: Inputs) -> list[str]:
    """The inputs that can change no check. It is an error if all are."""
    names = [name for name, checks in zip(inputs.names, inputs.mask.sum(axis=0), strict=True) if not checks]
    if len(names) == len(inputs.names):
        raise InputError(f"no input can change any check, so there is nothing to steer; they are {format_value(names)}")
    return names


def add_virtual_angles(request: Request, placed: list[Placed]) -> tuple[list[QuantumCircuit], Inputs]:
    """Each circuit with a Z angle wherever one can change a check. Several circuits have their own angles."""
    circuits = []
    names: list[str] = []
    masks = []
    for index, (subject, (circuit, _, measured)) in enumerate(zip(request.subjects, placed, strict=True)):
        prefix = f"c{index}_" if len(placed) > 1 else ""
        sites = [site._replace(name=prefix + site.name) for site in find_sites(circuit)]
        zeros = {site.name: 0.0 for site in sites}
        reach = subject.goal.reach(subject.as_checked(with_angles(circuit, sites)), measured, zeros)
        useful = [site for site in sites if reach.get(site.name)]
        if not useful:
            raise InputError("the circuit has no free parameter, and no Z rotation in it could change a check")
        circuits.append(with_angles(circuit, useful))
        own_names = [parameter.name for parameter in circuits[-1].parameters]
        names += own_names
        masks.append(mask_of(reach, own_names, len(subject.goal.weights)))
    return circuits, Inputs(names, sparse.csr_array(sparse.block_diag(masks)))


def pool_checks(mask: sparse.csr_array) -> tuple[np.ndarray, list[list[int]]]:
    """Each check's pool, and each pool's inputs. A pool has all the checks that the same inputs reach."""
    mask = sparse.csr_array(mask, copy=True)
    mask.eliminate_zeros()
    mask.sort_indices()
    pools: dict[tuple[int, ...], int] = {}
    rows = np.split(mask.indices, mask.indptr[1:-1])
    pool_of_check = [pools.setdefault(tuple(row.tolist()), len(pools)) for row in rows]
    return np.array(pool_of_check), [list(inputs) for inputs in pools]
