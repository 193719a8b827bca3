"""Measuring V, the mean failure rate of local checks, for the tuned and the untuned circuit side by side.

A Clifford circuit is checked by its own stabilizer generators. Any other is replaced by a proxy with the same schedule
of two-qubit gates, whose ideal state is known.
"""

import math
from dataclasses import dataclass

import numpy as np
from qiskit import QuantumCircuit

from qfd_qiskit.checks.pauli import Checks, measurement_pub
from qfd_qiskit.circuits.clifford_form import as_clifford, tableau_of
from qfd_qiskit.circuits.colouring import colour_classes
from qfd_qiskit.circuits.compensation.compensator import Compensator
from qfd_qiskit.circuits.compensation.model import Coupler, ErrorModel
from qfd_qiskit.circuits.compensation.padding import has_unknown_time, pad
from qfd_qiskit.circuits.timeline import Operation, Timing, schedule, without_final_measurements
from qfd_qiskit.execution import Pub
from qfd_qiskit.tuning.proxies import clifford_proxy, product_proxy
from qfd_qiskit.tuning.records import Measured

_ROWS = 32  # circuits for each of the two variants
_MAX_SETTINGS = 4


@dataclass(frozen=True)
class _Preparation:
    circuit: QuantumCircuit
    qubits: list[int]  # that are measured
    checks: Checks
    settings: list[list[int]]


def _with_stabilizers(
    circuit: QuantumCircuit, gates: list[Operation], qubits: list[int], timing: Timing
) -> _Preparation:
    checks = Checks.of(tableau_of(gates, qubits).to_stabilizers())
    return _Preparation(pad(circuit, timing)[0], qubits, checks, checks.settings(_MAX_SETTINGS))


def _product_preparation(proxy: QuantumCircuit, probed: list[int]) -> _Preparation:
    checks = Checks(np.eye(len(probed), dtype=int), np.zeros(len(probed), dtype=bool))
    return _Preparation(proxy, probed, checks, [list(range(len(probed)))])


class Verification:
    """The circuits that compare a baseline with its tuned form. ``kind`` is "stabilizers" or "proxy"."""

    def __init__(
        self, baseline: QuantumCircuit, qubits: list[int], couplers: list[Coupler], timing: Timing, batch_size: int = 1
    ) -> None:
        self.timing = timing
        width = baseline.num_qubits
        unmeasured = without_final_measurements(baseline)
        operations = schedule(unmeasured, timing)[0]
        gates = as_clifford(operations, qubits)
        self.kind = "proxy"
        self.preparations = []
        if isinstance(gates, list) and not any(has_unknown_time(operation, timing) for operation in operations):
            self.kind = "stabilizers"
            self.preparations = [_with_stabilizers(unmeasured, gates, qubits, timing)]
        elif not {"cx", "ecr"} & set(baseline.count_ops()):  # these gates would entangle a product state
            proxies = (product_proxy(operations, width, colour, timing) for colour in colour_classes(qubits, couplers))
            self.preparations = [_product_preparation(proxy, probed) for proxy, probed in proxies if probed]
        if not self.preparations:
            proxy = clifford_proxy(operations, width, timing)
            self.preparations = [_with_stabilizers(proxy, schedule(proxy, timing)[0], qubits, timing)]
        settings = [members for preparation in self.preparations for members in preparation.settings]
        self.repeats = max(_ROWS // (batch_size * len(settings)), 1)
        self.checks = sum(map(len, settings))
        self.untuned = [self._pub(preparation, preparation.circuit) for preparation in self.preparations]

    def _pub(self, preparation: _Preparation, circuit: QuantumCircuit) -> Pub:
        bases = np.array([preparation.checks.basis(members) for members in preparation.settings])
        return measurement_pub(circuit, preparation.qubits, bases.repeat(self.repeats, axis=0))

    def tuned(self, model: ErrorModel) -> list[Pub]:
        """The same pubs with the compensation. A proxy gets only the local angles, as its state is not the user's."""
        refine = self.kind == "stabilizers"
        return [
            self._pub(preparation, Compensator(preparation.circuit, model, self.timing, refine).compensated())
            for preparation in self.preparations
        ]

    def failure_rate(self, samples: list[np.ndarray]) -> Measured:
        """V and its standard error, from the bits of one variant's pubs. Checks of one shot may fail together."""
        total = 0.0
        variance = 0.0
        for preparation, bits in zip(self.preparations, samples, strict=True):
            by_setting = bits.reshape(len(preparation.settings), -1, bits.shape[-1])
            for members, shots in zip(preparation.settings, by_setting, strict=True):
                failed = preparation.checks.failures(members, shots).sum(axis=1)
                total += failed.mean()
                variance += (failed.var() + 1 / len(failed)) / len(failed)
        return {"value": float(total / self.checks), "sigma": math.sqrt(variance) / self.checks}
