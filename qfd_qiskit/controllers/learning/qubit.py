"""What ``kernel.propagate`` gives, in closed form for one qubit.

A turn exp(−i a·σ) is a unit quaternion. A small change of any turn is a small turn g of the start, so one pass forward
gathers a real vector g for each parameter, and the final state moves by U·(−i g·σ)·start.
"""

from typing import NamedTuple

import numpy as np

from qfd_qiskit.compiling import compiled
from qfd_qiskit.controllers.learning.kernel import END, HOLD, Families, family_at
from qfd_qiskit.controllers.learning.terms import of_site

Vector = tuple[float, float, float]


class Chain(NamedTuple):
    """The generators of all four families, each as a vector v with G = v·σ."""

    entries: np.ndarray  # (5,) where each family's part of the next two starts
    owner: np.ndarray  # the coefficient that a generator is multiplied by
    axes: np.ndarray  # (entries, 3)
    first_control: int  # the coefficient of control k is v_k·(1 + θ[first_control + k]); any other is θ's own
    images: np.ndarray  # (4, D) the start after 1 and after each −iσ, in the basis in which the cost is diagonal
    cost: np.ndarray  # (D,)


def chain_of(families: Families, first_control: int, start: np.ndarray, basis: np.ndarray, cost: np.ndarray) -> Chain:
    """As ``kernel.chain_of``. All matrices act on the qubit alone, and not on what purifies a mixed start."""
    paulis = np.kron(list(of_site(0, 2).values()), np.eye(len(start) // 2))
    seen = [paulis] * END + [basis @ paulis @ basis.conj().T]  # the end's turn comes after the change of basis
    axes = [
        np.einsum("aij,ji->a", own, matrix).real / len(start)
        for own, family in zip(seen, families, strict=True)
        for _, matrix in family
    ]
    return Chain(
        np.cumsum([0, *map(len, families)]),
        np.array([owner for family in families for owner, _ in family], dtype=np.int64),
        np.reshape(axes, (-1, 3)),
        first_control,
        np.vstack([start, -1j * paulis @ start]) @ basis.T,
        np.ascontiguousarray(cost),
    )


@compiled(inline=True)
def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@compiled(inline=True)
def _plus(a: Vector, factor: float, b: Vector) -> Vector:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@compiled(inline=True)
def _swung(v: Vector, axis: Vector, once: float, twice: float) -> Vector:
    """v + once·(axis × v) + twice·axis × (axis × v), which is the form of a rotation and of its mean."""
    across = _cross(axis, v)
    return _plus(_plus(v, once, across), twice, _cross(axis, across))


@compiled(inline=True)
def _product(w: float, v: Vector, other_w: float, other_v: Vector) -> tuple[float, Vector]:
    """Of two quaternions w − i v·σ."""
    inner = v[0] * other_v[0] + v[1] * other_v[1] + v[2] * other_v[2]
    return w * other_w - inner, _plus(_plus(_cross(v, other_v), w, other_v), other_w, v)


@compiled(inline=True)
def _image(images: np.ndarray, row: int, w: float, v: Vector) -> complex:
    return w * images[0, row] + v[0] * images[1, row] + v[1] * images[2, row] + v[2] * images[3, row]


@compiled
def propagate(
    chain: Chain,
    thetas: np.ndarray,
    inputs: np.ndarray,
    lengths: np.ndarray,
    given: np.ndarray,
    outputs: int,
    by_input: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """With the arguments and results of ``kernel.propagate``."""
    count, circuits, horizon, controls = inputs.shape
    entries, owners, axes, first, images, cost = chain
    size, width, known = len(cost), abs(outputs), thetas.shape[1]
    finals = np.empty((count, circuits, size), np.complex128)
    by_theta = np.empty((count, circuits, width, known), np.complex128)
    by_inputs = np.empty((count, circuits, width, horizon * by_input, controls), np.complex128)
    turns = np.empty((known + horizon * by_input * controls, 3))  # g of each parameter, and then of each input
    pulls = np.empty(3, np.complex128)
    for item in range(count * circuits):
        n, c = item // circuits, item % circuits
        turns[:] = 0
        w, v, stages = 1.0, (0.0, 0.0, 0.0), 2 * lengths[n, c] + 2
        for stage in range(stages):
            family, hold = family_at(stage, stages), (stage - 1) // 2
            if entries[family] == entries[family + 1]:
                continue
            a = (0.0, 0.0, 0.0)
            for entry in range(entries[family], entries[family + 1]):
                k, weight = owners[entry] - first, thetas[n, owners[entry]]
                if family == HOLD and 0 <= k < controls:
                    weight = inputs[n, c, hold, k] * (1 + weight)
                a = _plus(a, weight, (axes[entry, 0], axes[entry, 1], axes[entry, 2]))
            angle = np.sqrt(a[0] ** 2 + a[1] ** 2 + a[2] ** 2 + 1e-200)
            cosine, sinc = np.cos(angle), np.sin(angle) / angle
            bend = (1 - sinc * cosine) / angle**2
            for entry in range(entries[family], entries[family + 1] if width else 0):
                # The generator's mean over this turn, taken back through all the earlier ones.
                mean = _swung((axes[entry, 0], axes[entry, 1], axes[entry, 2]), a, -sinc * sinc, bend)
                g, owner, factor = _swung(mean, v, -2 * w, 2.0), owners[entry], 1.0
                if family == HOLD and 0 <= owner - first < controls:
                    factor = inputs[n, c, hold, owner - first]
                    for axis in range(3 * by_input):
                        turns[known + hold * controls + owner - first, axis] = g[axis] * (1 + thetas[n, owner])
                turns[owner, 0] += factor * g[0]
                turns[owner, 1] += factor * g[1]
                turns[owner, 2] += factor * g[2]
            w, v = _product(cosine, _plus((0.0, 0.0, 0.0), sinc, a), w, v)
        for row in range(size):
            finals[n, c, row] = _image(images, row, w, v)
        for o in range(width):
            for axis in range(3):
                moved_w, moved_v = _product(w, v, 0.0, (1.0 * (axis == 0), 1.0 * (axis == 1), 1.0 * (axis == 2)))
                total = 0j
                for row in range(size):
                    lone = 1.0 if row == size - width + o else 0.0
                    pulled = given[n, c, row] if len(given) else cost[row] * finals[n, c, row]
                    total += (pulled.conjugate() if outputs < 0 else lone) * _image(images, row, moved_w, moved_v)
                pulls[axis] = total
            for k in range(len(turns)):
                change = turns[k, 0] * pulls[0] + turns[k, 1] * pulls[1] + turns[k, 2] * pulls[2]
                if k < known:
                    by_theta[n, c, o, k] = change
                else:
                    by_inputs[n, c, o, (k - known) // controls, (k - known) % controls] = change
    return finals, by_theta, by_inputs
