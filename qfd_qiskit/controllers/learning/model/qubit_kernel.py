"""What ``kernel.propagate`` gives, in closed form for one qubit.

A rotation exp(−i a·σ) is a unit quaternion. In the interaction picture, a small change of any rotation is a small
rotation g of the initial state. So one forward pass gives a real vector g for each parameter, and

    ∂|φ⟩/∂θ_k = U·(−i g_k·σ)|initial⟩.
"""

from typing import NamedTuple

import numpy as np

from qfd_qiskit.compiling import compiled
from qfd_qiskit.controllers.learning.model.kernel import FINAL, HOLD, Families, family_at
from qfd_qiskit.controllers.learning.model.terms import site_operators

Vector = tuple[float, float, float]


class Tables(NamedTuple):
    """The generators of all four families, each as a vector v with G = v·σ."""

    entries: np.ndarray  # (5,) where each family's part of the next two starts
    parameter: np.ndarray  # the coefficient that a generator is multiplied by
    axes: np.ndarray  # (entries, 3)
    first_control: int  # the coefficient of control k is v_k·(1 + θ[first_control + k]); any other is θ's own
    images: np.ndarray  # (4, D) the initial state under 1 and each −iσ, in the basis in which the cost is diagonal
    cost: np.ndarray  # (D,)


def build_tables(
    families: Families, first_control: int, initial: np.ndarray, basis: np.ndarray, cost: np.ndarray
) -> Tables:
    """As ``kernel.build_tables``. All matrices act on the qubit alone, and not on what purifies a mixed state."""
    paulis = np.kron(list(site_operators(0, 2).values()), np.eye(len(initial) // 2))
    rotated = basis @ paulis @ basis.conj().T  # the final-state error follows the change of basis
    frames = [rotated if index == FINAL else paulis for index in range(len(families))]
    axes = [
        np.einsum("aij,ji->a", own, matrix).real / len(initial)
        for own, family in zip(frames, families, strict=True)
        for _, matrix in family
    ]
    return Tables(
        entries=np.cumsum([0, *map(len, families)]),
        parameter=np.array([parameter for family in families for parameter, _ in family], dtype=np.int64),
        axes=np.reshape(axes, (-1, 3)),
        first_control=first_control,
        images=np.vstack([initial, -1j * paulis @ initial]) @ basis.T,
        cost=np.ascontiguousarray(cost),
    )


@compiled(inline=True)
def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@compiled(inline=True)
def _plus(a: Vector, factor: float, b: Vector) -> Vector:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@compiled(inline=True)
def _rodrigues(v: Vector, axis: Vector, once: float, twice: float) -> Vector:
    """v + once·(axis × v) + twice·axis × (axis × v), as in Rodrigues' formula and its time average."""
    across = _cross(axis, v)
    return _plus(_plus(v, once, across), twice, _cross(axis, across))


@compiled(inline=True)
def _product(w: float, v: Vector, other_w: float, other_v: Vector) -> tuple[float, Vector]:
    """The product of two quaternions w − i v·σ."""
    inner = v[0] * other_v[0] + v[1] * other_v[1] + v[2] * other_v[2]
    return w * other_w - inner, _plus(_plus(_cross(v, other_v), w, other_v), other_w, v)


@compiled(inline=True)
def _image(images: np.ndarray, row: int, w: float, v: Vector) -> complex:
    return w * images[0, row] + v[0] * images[1, row] + v[1] * images[2, row] + v[2] * images[3, row]


@compiled
def propagate(
    tables: Tables,
    thetas: np.ndarray,
    inputs: np.ndarray,
    lengths: np.ndarray,
    costates: np.ndarray,
    outputs: int,
    by_input: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """With the arguments and results of ``kernel.propagate``."""
    count, circuits, horizon, controls = inputs.shape
    entries, parameters, axes, first, images, cost = tables
    size = len(cost)
    width = abs(outputs)
    parameter_count = thetas.shape[1]
    finals = np.empty((count, circuits, size), np.complex128)
    by_theta = np.empty((count, circuits, width, parameter_count), np.complex128)
    derived_holds = horizon if by_input else 0
    by_inputs = np.empty((count, circuits, width, derived_holds, controls), np.complex128)
    # The g of each parameter, and then of each input.
    rotations = np.empty((parameter_count + derived_holds * controls, 3))
    overlaps = np.empty(3, np.complex128)
    for item in range(count * circuits):
        n = item // circuits
        c = item % circuits
        rotations[:] = 0
        w = 1.0
        v = (0.0, 0.0, 0.0)
        stages = 2 * lengths[n, c] + 2
        for stage in range(stages):
            family = family_at(stage, stages)
            hold = (stage - 1) // 2
            if entries[family] == entries[family + 1]:
                continue
            a = (0.0, 0.0, 0.0)
            for entry in range(entries[family], entries[family + 1]):
                k = parameters[entry] - first
                weight = thetas[n, parameters[entry]]
                if family == HOLD and 0 <= k < controls:
                    weight = inputs[n, c, hold, k] * (1 + weight)
                a = _plus(a, weight, (axes[entry, 0], axes[entry, 1], axes[entry, 2]))
            angle = np.sqrt(a[0] ** 2 + a[1] ** 2 + a[2] ** 2 + 1e-200)
            cosine = np.cos(angle)
            sinc = np.sin(angle) / angle
            second_order = (1 - sinc * cosine) / angle**2
            for entry in range(entries[family], entries[family + 1] if width else 0):
                # The generator's time average over this rotation, in the frame of the initial state.
                mean = _rodrigues((axes[entry, 0], axes[entry, 1], axes[entry, 2]), a, -sinc * sinc, second_order)
                g = _rodrigues(mean, v, -2 * w, 2.0)
                parameter = parameters[entry]
                factor = 1.0
                if family == HOLD and 0 <= parameter - first < controls:
                    factor = inputs[n, c, hold, parameter - first]
                    if by_input:
                        input_row = parameter_count + hold * controls + parameter - first
                        for axis in range(3):
                            rotations[input_row, axis] = g[axis] * (1 + thetas[n, parameter])
                rotations[parameter, 0] += factor * g[0]
                rotations[parameter, 1] += factor * g[1]
                rotations[parameter, 2] += factor * g[2]
            w, v = _product(cosine, _plus((0.0, 0.0, 0.0), sinc, a), w, v)
        for row in range(size):
            finals[n, c, row] = _image(images, row, w, v)
        for o in range(width):
            for axis in range(3):
                moved_w, moved_v = _product(w, v, 0.0, (1.0 * (axis == 0), 1.0 * (axis == 1), 1.0 * (axis == 2)))
                total = 0j
                for row in range(size):
                    unit = 1.0 if row == size - width + o else 0.0
                    costate = costates[n, c, row] if len(costates) else cost[row] * finals[n, c, row]
                    total += (costate.conjugate() if outputs < 0 else unit) * _image(images, row, moved_w, moved_v)
                overlaps[axis] = total
            for k in range(len(rotations)):
                change = rotations[k, 0] * overlaps[0] + rotations[k, 1] * overlaps[1] + rotations[k, 2] * overlaps[2]
                if k < parameter_count:
                    by_theta[n, c, o, k] = change
                else:
                    by_inputs[n, c, o, (k - parameter_count) // controls, (k - parameter_count) % controls] = change
    return finals, by_theta, by_inputs
