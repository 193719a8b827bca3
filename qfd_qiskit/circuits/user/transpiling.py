"""Laying out a circuit on a device with Qiskit's transpiler, so that it stays the same operation.

By default the transpiler keeps only the outcomes of the final measurements, for a start in |0…0⟩. Here it may not drop
diagonal gates before a measurement, take an untouched qubit for a clean ancilla, or drop small rotations or parameters.
"""

import copy
import math
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit.circuit import BoxOp, CircuitInstruction, Parameter, QuantumCircuit
from qiskit.converters import circuit_to_dag
from qiskit.dagcircuit import DAGCircuit
from qiskit.quantum_info import Operator
from qiskit.transpiler import (
    CouplingMap,
    Layout,
    PassManager,
    Target,
    TransformationPass,
    TranspileLayout,
    generate_preset_pass_manager,
)
from qiskit.transpiler.passes import (
    ConsolidateBlocks,
    Optimize1qGatesDecomposition,
    RemoveDiagonalGatesBeforeMeasure,
    TwoQubitPeepholeOptimization,
)

from qfd_qiskit.circuits.angles import number
from qfd_qiskit.circuits.rewriting import rewritten, with_parameters_of
from qfd_qiskit.circuits.targets import TWO_QUBIT_GATES, copy_without, couplers_of
from qfd_qiskit.circuits.user.clifford_spelling import nearest_clifford
from qfd_qiskit.circuits.user.native import is_known

# Two-qubit synthesis rounds to an infidelity of 10⁻⁹, which drops rotations of up to 1.4·10⁻⁴. Many of them add up.
_SMALL_ANGLE = 2e-4
_ROUNDING = 1e-10


def _is_small(angle: float | None) -> bool:
    if angle is None or not math.isfinite(angle):
        return False
    return _ROUNDING < abs(math.remainder(angle, 2 * math.pi)) < _SMALL_ANGLE


def _with_small_angles_hidden(circuit: QuantumCircuit) -> tuple[QuantumCircuit, dict[Parameter, float]]:
    """The circuit with a parameter for each small angle, which the transpiler then keeps, and their values."""
    hidden: dict[float, Parameter] = {}

    def hide(angle: float) -> Parameter:
        if angle not in hidden:
            hidden[angle] = Parameter(f"_small_angle_{len(hidden)}")
        return hidden[angle]

    def replacement(instruction: CircuitInstruction, qubits: tuple[int, ...]) -> QuantumCircuit | None:
        if not instruction.is_standard_gate() or not any(_is_small(number(angle)) for angle in instruction.params):
            return None
        angles = [hide(float(angle)) if _is_small(number(angle)) else angle for angle in instruction.params]
        result = QuantumCircuit(len(qubits))
        result.append(instruction.operation.base_class(*angles), result.qubits)
        return result

    result = rewritten(circuit, replacement)
    return result if hidden else circuit, {parameter: angle for angle, parameter in hidden.items()}


class _CliffordBlocks(TransformationPass):
    """Writes two-qubit unitaries that are Clifford gates with the fewest CX gates, as Qiskit's own synthesis does.

    That synthesis puts arbitrary angles between the two-qubit gates, which hides the stabilizers.
    """

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        known: dict[bytes, QuantumCircuit | None] = {}
        for node in dag.named_nodes("unitary"):
            key = node.matrix.round(12).tobytes()
            if key not in known:
                known[key] = _as_clifford_gates(node.matrix)
            if (gates := known[key]) is not None:
                dag.substitute_node_with_dag(node, circuit_to_dag(gates))
        return dag


def _as_clifford_gates(matrix: np.ndarray) -> QuantumCircuit | None:
    gates = nearest_clifford(matrix, _ROUNDING)
    if gates is not None:
        gates.global_phase += np.angle(np.vdot(Operator(gates).data, matrix))
    return gates


def _without(stage: PassManager, unwanted: type) -> PassManager:
    return PassManager([step for step in stage.to_flow_controller().tasks if not isinstance(step, unwanted)])


def _device_options(circuit: QuantumCircuit, target: Target, layout: list[int] | None) -> dict[str, Any]:
    """The device, as the transpiler is to see it: with only those instructions that can be compensated."""
    fixed = next((name for name in TWO_QUBIT_GATES if name in target), None)
    if not couplers_of(target):  # a simulator with every gate on all qubits
        names = [name for name in ("rz", "sx", "x", fixed) if name in target]
        return {"basis_gates": names, "coupling_map": CouplingMap.from_full(max(layout) + 1) if layout else None}
    left_out = {name for name in target.operation_names if not is_known(name)}
    # No pass can keep a free angle within the range of rzz, so such a circuit gets the fixed gate.
    if circuit.parameters and fixed != "rzz" and "rzz" in target:
        left_out.add("rzz")
    needs_box = "box" in circuit.count_ops() and "box" not in target  # one with a duration, which is opened later
    if left_out or needs_box:
        target = copy_without(target, left_out)
    if needs_box:
        target.add_instruction(BoxOp, name="box")
    return {"target": target}


def _run_keeping_layout(step: TransformationPass, circuit: QuantumCircuit) -> QuantumCircuit:
    result = PassManager([step]).run(circuit)
    result._layout = circuit.layout
    return result


def _layout_after_permutation(result: QuantumCircuit, earlier: TranspileLayout) -> TranspileLayout:
    """The result's layout in terms of the qubits as they were before an earlier transpiler run removed their swaps."""
    if result.layout is None:
        return earlier
    starts = result.layout.initial_index_layout()
    ends = result.layout.final_index_layout(filter_ancillas=False)
    wires = earlier.final_index_layout()
    wires += range(len(wires), len(starts))
    moves = {result.qubits[start]: ends[wire] for start, wire in zip(starts, wires, strict=True)}
    return replace(result.layout, final_layout=Layout(moves))


def transpiled(
    circuit: QuantumCircuit, target: Target, layout: list[int] | None, seed: int, level: int, keep_clifford: bool
) -> QuantumCircuit:
    """Transpile a circuit in normal form. If it has a layout, that may only record a permutation of its qubits.

    With ``keep_clifford``, what is a Clifford operation on two qubits is written in Clifford gates.
    """
    options = _device_options(circuit, target, layout)
    stages = generate_preset_pass_manager(
        level, initial_layout=layout, seed_transpiler=seed % 2**31, qubits_initially_zero=False, **options
    )
    stages.init = _without(stages.init, RemoveDiagonalGatesBeforeMeasure)
    if keep_clifford:
        stages.pre_translation = PassManager([ConsolidateBlocks(force_consolidate=True), _CliffordBlocks()])
        stages.optimization = _without(stages.optimization, TwoQubitPeepholeOptimization)
    virtual = copy.copy(circuit)
    virtual._layout = None
    virtual, small_angles = _with_small_angles_hidden(virtual)
    result = stages.run(virtual)
    if small_angles:
        result.assign_parameters(small_angles, inplace=True, strict=False)
        merging = Optimize1qGatesDecomposition(options.get("basis_gates"), options.get("target"))
        result = _run_keeping_layout(merging, result)
    if "target" in options and "rzz" in options["target"]:
        from qiskit_ibm_runtime.transpiler.passes import FoldRzzAngle

        result = _run_keeping_layout(FoldRzzAngle(), result)
    if circuit.layout is not None:
        result._layout = _layout_after_permutation(result, circuit.layout)
    return with_parameters_of(circuit, result)
