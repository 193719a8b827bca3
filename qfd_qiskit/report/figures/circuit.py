"""A diagram of a circuit, or of its first gates on its first qubits if it is large."""

import math
from collections.abc import Collection
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Clbit, ParameterExpression

from qfd_qiskit.circuits.angles import number
from qfd_qiskit.experiment.units import SECONDS
from qfd_qiskit.report.figures.canvas import NARROW, WIDE, new_figure, safe_label

MAX_QUBITS = 10
COLUMNS = 22
_NARROW_COLUMNS = 10
# A deep circuit continues below, as far as these two allow.
_MAX_WIRES = 18
_MAX_FOLDS = 3
_WIRE_INCHES = 0.44
_NAMES = {"unitary": "U", "measure": "meas", "if_else": "if", "state_preparation": "prep"}
_MAX_LABEL = 8  # characters


class Gate(NamedTuple):
    position: int  # in the circuit's data
    column: int
    width: int  # in columns
    wires: list[int]  # of those of its qubits that are drawn
    is_cut: bool  # it also acts on a qubit that is not drawn


def place_gates(circuit: QuantumCircuit, qubits: list[int], columns: int) -> tuple[list[Gate], bool]:
    """Put each gate on these qubits in its earliest free column. Also returns whether all of them fit."""
    wire_of = {circuit.qubits[qubit]: wire for wire, qubit in enumerate(qubits)}
    free = [0] * len(qubits)
    gates = []
    free_bits: dict[Clbit, int] = {}
    for position, instruction in enumerate(circuit.data):
        wires = [wire_of[qubit] for qubit in instruction.qubits if qubit in wire_of]
        if not wires:
            continue
        is_barrier = instruction.name == "barrier"
        crossed = wires if is_barrier else range(min(wires), max(wires) + 1)
        if is_barrier:
            width = 0
        elif instruction.is_standard_gate() and len(instruction.params) > 1:
            width = 2
        else:
            width = 1
        column = max([free[wire] for wire in crossed] + [free_bits.get(bit, 0) for bit in instruction.clbits])
        if column % COLUMNS + width > COLUMNS:  # a box must not straddle a fold
            column += 1
        for wire in crossed:
            free[wire] = column + width
        free_bits |= dict.fromkeys(instruction.clbits, column + width)
        gates.append(Gate(position, column, width, wires, len(wires) < len(instruction.qubits)))
        if min(free) > columns:
            break
    return [gate for gate in gates if gate.column < columns], max(free) <= columns


def _short(text: str) -> str:
    return safe_label(text if len(text) <= _MAX_LABEL else text[: _MAX_LABEL - 1] + "…")


def _angle_text(parameter: ParameterExpression, is_brief: bool) -> str:
    if (angle := number(parameter)) is None:
        names = ",".join(sorted(symbol.name for symbol in parameter.parameters))
        return _short(str(parameter) if len(str(parameter)) <= _MAX_LABEL else f"f({names})")
    angle = round(angle, 12)
    for denominator in (1, 2, 4):
        multiple = round(angle * denominator / math.pi)
        if multiple and math.isclose(multiple * math.pi / denominator, angle):
            factor = {1: "", -1: "-"}.get(multiple, str(multiple))
            return f"{factor}π/{denominator}" if denominator > 1 else f"{factor}π"
    if is_brief:
        return f"{angle:z.2f}"
    if abs(angle) < 1e-3:
        return f"{angle:z.1g}"
    return f"{angle:.3f}" if abs(angle) < 1 else f"{angle:.3g}"


def gate_label(instruction: CircuitInstruction, dt: float | None) -> str:
    """The gate's name, and on a second line its angles or its duration."""
    name = _short(_NAMES.get(instruction.name, instruction.name))
    parameters = instruction.params
    length = number(parameters[0]) if instruction.name == "delay" else None
    if length is not None:
        scale = SECONDS.get(instruction.operation.unit, dt)
        if not scale:
            return f"{name}\n{length:g} dt"
        nanoseconds = 1e9 * scale * length
        return f"{name}\n{nanoseconds:.0f} ns" if nanoseconds < 1000 else f"{name}\n{nanoseconds / 1e3:.3g} µs"
    has_angles = parameters and (instruction.is_standard_gate() or instruction.name == "delay")
    angles = (_angle_text(parameter, is_brief=len(parameters) > 1) for parameter in parameters)
    return f"{name}\n{', '.join(angles)}" if has_angles else name


def _draw_gate(axes: Axes, instruction: CircuitInstruction, gate: Gate, ys: list[float], label: str) -> list[Rectangle]:
    """Draw a gate's lines and text, and return its boxes."""
    x = gate.column % COLUMNS + (gate.width - 1) / 2
    is_cut = gate.is_cut
    if instruction.name == "barrier":
        axes.vlines([x] * len(ys), [y - 0.5 for y in ys], [y + 0.5 for y in ys], "0.6", "dashed", lw=0.8)
        return []
    if instruction.name == "unitary" and not is_cut and round(max(ys) - min(ys)) == len(ys) - 1:
        axes.text(x, (min(ys) + max(ys)) / 2, label, ha="center", va="center", fontsize=8, zorder=4)
        return [Rectangle((x - 0.4, min(ys) - 0.38), 0.8, len(ys) - 0.24)]
    if len(ys) > 1 or is_cut:
        end = max(ys) + 0.5 if is_cut else max(ys)
        axes.plot([x, x], [min(ys), end], color="0.15", lw=1.3, zorder=2)
    controls = []
    if instruction.name == "cz":
        controls = ys
    elif instruction.name == "cx" and not is_cut:
        controls = ys[:1]
        label = "x"
    if controls:
        axes.plot([x] * len(controls), controls, "o", color="0.15", markersize=7)
    size = 8 if max(map(len, label.splitlines())) < _MAX_LABEL else 7
    boxed = ys[len(controls) :]
    for y in boxed:
        axes.text(x, y, label, ha="center", va="center", fontsize=size, linespacing=1.0, zorder=4)
    return [Rectangle((x + 0.06 - gate.width / 2, y - 0.38), gate.width - 0.12, 0.76) for y in boxed]


def circuit_figure(
    caption: str,
    circuit: QuantumCircuit,
    labels: dict[int, str],
    highlighted: Collection[int] = (),
    dt: float | None = None,
) -> Figure:
    """Draw the qubits that ``labels`` names. ``highlighted`` has positions in the circuit's data."""
    qubits = list(labels)[:MAX_QUBITS]
    columns = COLUMNS * min(_MAX_WIRES // len(qubits), _MAX_FOLDS)
    gates, is_whole = place_gates(circuit, qubits, columns)
    used = max((gate.column + gate.width for gate in gates), default=0) or 1
    shown = []
    if len(qubits) < len(labels):
        shown.append(f"{len(qubits)} of its {len(labels)} qubits")
    if not is_whole:
        shown.append(f"the first {columns} columns of gates")
    if shown:
        caption += f" This excerpt shows {' and '.join(shown)}."
    folds = math.ceil(used / COLUMNS)
    pitch = len(qubits) + 0.6
    inches = NARROW if used <= _NARROW_COLUMNS else WIDE
    figure = new_figure(caption, _WIRE_INCHES * folds * pitch, inches)
    figure.set_layout_engine("none")
    figure.informative = not set(circuit.count_ops()) <= {"unitary", "barrier"}  # a row of boxes named U says nothing
    axes = figure.add_axes(
        (0, 0, 1, 1), xlim=(-1.6, (COLUMNS + 1.6) * inches / WIDE - 1.6), ylim=(folds * pitch - 0.8, -0.8)
    )
    axes.set_axis_off()
    for fold in range(folds):
        ys = [fold * pitch + wire for wire in range(len(qubits))]
        axes.hlines(ys, -0.7, min(used - fold * COLUMNS, COLUMNS) - 0.3, "0.4", lw=0.8, zorder=1)
        for y, qubit in zip(ys, qubits, strict=True):
            axes.text(-0.8, y, labels[qubit], ha="right", va="center", fontsize=9)
    boxes = []
    colours = []
    for gate in gates:
        if gate.column >= used:
            continue
        instruction = circuit.data[gate.position]
        fold = gate.column // COLUMNS
        ys = [fold * pitch + wire for wire in gate.wires]
        drawn = _draw_gate(axes, instruction, gate, ys, gate_label(instruction, dt))
        boxes += drawn
        plain = "#f0f0f0" if instruction.name in ("delay", "measure") else "#d6e6f5"
        colours += ["#ffc680" if gate.position in highlighted else plain] * len(drawn)
    axes.add_collection(PatchCollection(boxes, facecolors=colours, edgecolors="0.45", linewidths=0.6, zorder=3))
    return figure
