"""Reading OpenQASM 2 and 3, which is also the stored form of a state's preparation circuit."""

from __future__ import annotations

import contextlib
import re
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

from qfd_qiskit import limits
from qfd_qiskit.errors import InputError, warn
from qfd_qiskit.experiment.circuit_input import qasm_size
from qfd_qiskit.experiment.circuit_input.qasm_size import GATE_DEFINITION
from qfd_qiskit.physics.space import Space
from qfd_qiskit.physics.state import Rotation

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

_QPY_MARK = b"QISKIT"
MAX_QASM3_GATES = 200  # parsing takes milliseconds per gate in OpenQASM 3, and microseconds in OpenQASM 2


def _without_comments(text: str) -> str:
    return re.sub(r"//[^\n]*|/\*.*?(?:\*/|\Z)", " ", text, flags=re.DOTALL).strip()


def is_program(text: str) -> bool:
    """Whether the text is OpenQASM. The version line is optional, so a statement that names qubits is enough."""
    code = _without_comments(text)
    return code.startswith("OPENQASM") or (";" in code and bool(re.search(r"\b(include|qubit|qreg)\b|\$\d", code)))


def starts_as_program(text: str) -> bool:
    """Whether the text is OpenQASM itself, and not an experiment file, which may contain a program."""
    opening = r"(OPENQASM|include|qubit|qreg|bit|creg|const|input|gate|def)\b(?!\s*[=.])"
    return is_program(text) and bool(re.match(opening, _without_comments(text)))


def is_qpy(path: Path) -> bool:
    """Whether a file is in Qiskit's binary format for circuits."""
    with path.open("rb") as file:
        return file.read(len(_QPY_MARK)) == _QPY_MARK


def _check_size(code: str, space: Space) -> None:
    """Reject, before parsing, a program that would allocate huge registers or expand into too many gates."""
    from qfd_qiskit.experiment.circuit_input.preparation import too_many_gates_error

    if max(map(len, code.split(";"))) > limits.EXPRESSION_CHARACTERS:
        raise InputError(f"has a statement past the limit of {limits.EXPRESSION_CHARACTERS:,} characters")
    if qasm_size.declares_too_many_bits(code):
        raise InputError(f"has the wrong dimension: a register of its circuit does not fit {space}")
    if re.search(r"\b(for|while|def)\b|\*\*", code):
        raise InputError("must be a circuit of plain gates, without loops, subroutines or powers")
    if qasm_size.expands_past(code, limits.PREPARATION_GATES, registers={}):
        raise too_many_gates_error()


def _mark_custom_gates(code: str) -> str:
    """Rename the program's own gates, which Qiskit would otherwise replace by its standard gates of the same name."""
    from qfd_qiskit.experiment.circuit_input.gates import CUSTOM_GATE_SUFFIX

    custom = {name for name, _ in GATE_DEFINITION.findall(code)}
    if not custom:
        return code
    if "@" in code and "barrier" not in custom:  # a modifier fails on a gate that contains a barrier
        code = GATE_DEFINITION.sub(lambda gate: re.sub(r"\bbarrier\b[^;]*;", "", gate[0]), code)
    return re.sub(r"[\w.$]+", lambda match: match[0] + CUSTOM_GATE_SUFFIX if match[0] in custom else match[0], code)


def _parse_qasm2(code: str) -> QuantumCircuit:
    from qiskit import qasm2
    from qiskit.circuit.library import IGate

    known = {instruction.name: instruction for instruction in qasm2.LEGACY_CUSTOM_INSTRUCTIONS}
    known["u0"] = replace(known["u0"], constructor=lambda _: IGate())  # Qiskit's u0(n) expands into n gates

    def built_in(declaration: re.Match[str]) -> str:
        """Drop an ``opaque`` declaration of a known gate, which makes the parser misidentify later gates."""
        name = declaration[1]
        if name not in known:
            return declaration[0]
        known[name] = replace(known[name], builtin=True)
        return ""

    code = re.sub(r"\bopaque\s+(\w++)[^;]*+;", built_in, code)
    functions = qasm2.LEGACY_CUSTOM_CLASSICAL
    return qasm2.loads(code, include_path=(), custom_instructions=known.values(), custom_classical=functions)


def _is_qasm2(code: str) -> bool:
    return bool(re.match(r"OPENQASM\s+2", code)) or ("qelib1.inc" in code and not code.startswith("OPENQASM"))


def _parse(code: str) -> QuantumCircuit:
    if _is_qasm2(code):
        return _parse_qasm2(code)
    from qfd_qiskit.experiment.circuit_input.qasm3_reader import read_qasm3

    for ratio in re.finditer(r"(?<![\d.][eE])[(,+-]\s*(\d{1,9})\s*/\s*([1-9]\d{0,8})(?![\w.])", code):
        numerator = int(ratio[1])
        denominator = int(ratio[2])
        if numerator % denominator:
            warn(
                f"OpenQASM 3 uses integer division, so {numerator}/{denominator} is {numerator // denominator}; "
                f"write {numerator}.0/{denominator}"
            )
            break
    return read_qasm3(code)


def whole_circuit(text: str) -> QuantumCircuit:
    """Parse a user's circuit as it stands, with its measurements, parameters and control flow."""
    from qfd_qiskit.experiment.circuit_input.preparation import as_input_error

    code = _without_comments(text)
    if qasm_size.declares_too_many_bits(code):
        raise qasm_size.too_many_bits()
    if not _is_qasm2(code) and code.count(";") > limits.QASM3_STATEMENTS:
        raise InputError(f"has more than the limit of {limits.QASM3_STATEMENTS:,} statements of OpenQASM 3; use QPY")
    if qasm_size.expands_past(code, limits.CIRCUIT_GATES, qasm_size.quantum_registers(code)):
        raise qasm_size.too_many_gates()
    with as_input_error("is not valid OpenQASM"):
        return _parse(_mark_custom_gates(code))


def _without_ancillas(circuit: QuantumCircuit, sites: int) -> QuantumCircuit:
    """Drop a last register called ``ancilla`` if nothing acts on it and it lies outside the system."""
    last = circuit.qregs[-1] if circuit.qregs else None
    if last is None or last.name != "ancilla" or circuit.qubits[sites:] != list(last):
        return circuit
    if any(qubit in last for step in circuit.data for qubit in step.qubits):
        return circuit
    narrow = type(circuit)(circuit.qubits[:sites], circuit.clbits)
    for step in circuit.data:
        narrow.append(step)
    return narrow


@lru_cache(maxsize=8)  # an experiment is rebuilt whenever a key changes
def preparation(text: str, space: Space) -> Rotation:
    from qfd_qiskit.experiment.circuit_input.preparation import as_input_error

    circuit = preparation_circuit(text, space)
    with as_input_error("has a circuit that cannot be read"):
        return Rotation.from_circuit(circuit)


def preparation_circuit(text: str, space: Space) -> QuantumCircuit:
    """Parse a program into standard gates. Hardware qubit ``$k`` is qubit k, and unnamed qubits stay idle."""
    from qiskit import QuantumCircuit

    from qfd_qiskit.experiment.circuit_input.preparation import as_input_error, standard_circuit

    code = _without_comments(text)
    _check_size(code, space)
    with as_input_error("is not valid OpenQASM"):
        loaded = _without_ancillas(_parse(_mark_custom_gates(code)), space.sites)
    width = loaded.num_qubits
    hardware = loaded.layout is not None
    if not space.all_qubits or width > space.sites or (width < space.sites and not hardware):
        registers = ", ".join(f"{register.name[:20]}[{register.size}]" for register in loaded.qregs[:8])
        hint = ""
        if hardware:
            hint = "; $k is qubit k, as text carries no layout"
        elif len(loaded.qregs) > 1:
            hint = f" ({registers})"
        raise InputError(f"has the wrong dimension: got a circuit on {width} qubits for {space}{hint}")
    with as_input_error("has a circuit that cannot be read"):
        return QuantumCircuit(space.sites).compose(standard_circuit(loaded, space.is_wide), range(width))


def migrate_format_1_gates(text: str) -> str:
    """Migrate a program from format 1, where Qiskit's gate replaced an OpenQASM 2 gate of the same name.

    If that made a difference, the definitions become opaque declarations, which still refer to Qiskit's gates.
    """
    code = _without_comments(text)
    if not re.match(r"OPENQASM\s+2", code) or not GATE_DEFINITION.search(code):
        return text
    from qiskit import qasm2

    from qfd_qiskit.experiment.circuit_input.gates import equal_up_to_phase
    from qfd_qiskit.experiment.circuit_input.preparation import as_input_error

    standard_names = {instruction.name for instruction in qasm2.LEGACY_CUSTOM_INSTRUCTIONS}
    migrated = GATE_DEFINITION.sub(
        lambda gate: f"opaque{gate[0][4:].split('{')[0]};" if gate[1] in standard_names else gate[0], code
    )
    with contextlib.suppress(InputError), as_input_error(""):
        _check_size(code, Space((2,)))
        space = Space((2,) * min(_parse(migrated).num_qubits, limits.CLOSED_QUBITS))
        if equal_up_to_phase(preparation(text, space).unitary, preparation(migrated, space).unitary):
            return text
    return text if migrated == code else migrated


def compile_as_format_1(text: str) -> str:
    """An initial state from format 1 as a backend ran it: compiled by gate name, ignoring the definitions.

    Returns the compiled program if that made a difference, and otherwise the original text.
    """
    code = _without_comments(text)
    if not GATE_DEFINITION.search(code):
        return text
    from qiskit import QuantumCircuit, qasm2, transpile
    from qiskit.quantum_info import Statevector

    from qfd_qiskit.experiment.circuit_input.gates import equal_up_to_phase
    from qfd_qiskit.experiment.circuit_input.preparation import as_input_error

    with contextlib.suppress(InputError), as_input_error(""):  # what cannot be compiled was never run
        _check_size(code, Space((2,)))
        loaded = _parse(code)
        defined = preparation(text, Space((2,) * min(loaded.num_qubits, limits.CLOSED_QUBITS))).unitary[:, 0]
        compiled = transpile(loaded, basis_gates=["u", "cx"], optimization_level=0)
        executed = QuantumCircuit(loaded.num_qubits)
        for step in compiled.data:
            qubits = [compiled.find_bit(qubit).index for qubit in step.qubits]
            if step.name == "u":  # Qiskit's gate, even if the program defines one of that name
                executed.u(*step.params, *qubits)
            elif step.name == "cx":
                executed.cx(*qubits)
        if not equal_up_to_phase(Statevector(executed).data, defined):
            return str(qasm2.dumps(executed))
    return text


def _can_store_verbatim(circuit: QuantumCircuit) -> bool:
    """Whether the circuit is short, has no layout, and contains only standard gates, barriers and measurements."""
    from qiskit.circuit import Barrier, Measure

    is_standard = (step.is_standard_gate() or isinstance(step.operation, Barrier | Measure) for step in circuit.data)
    has_identity = "id" in circuit.count_ops()  # OpenQASM 3 reads id back as U, which noise on id would miss
    return circuit.layout is None and len(circuit) <= MAX_QASM3_GATES and all(is_standard) and not has_identity


def program(circuit: QuantumCircuit) -> str:
    """Serialise a circuit as OpenQASM, and verify that the text prepares the same state."""
    from qiskit import QuantumRegister, qasm2, qasm3
    from qiskit.quantum_info import Statevector

    from qfd_qiskit.experiment.circuit_input import gates
    from qfd_qiskit.experiment.circuit_input.preparation import (
        as_input_error,
        standard_circuit,
        too_many_gates_error,
        virtual_qubits,
    )

    with as_input_error("has a circuit that cannot be read"):
        width = virtual_qubits(circuit)
        if not 0 < width <= limits.WIDE_QUBITS:
            raise InputError(f"has a circuit on {width} qubits, outside the limit of 1 to {limits.WIDE_QUBITS:,}")
        gates.require_bound_parameters(circuit.parameters)
        is_wide = width > limits.CLOSED_QUBITS
        standard = standard_circuit(circuit, is_wide)
        if len(standard) > limits.PREPARATION_GATES:
            raise too_many_gates_error()
        if is_wide:  # it has only gates that the text keeps as they are
            return str(qasm2.dumps(standard))
        state = Statevector(standard).data
        space = Space((2,) * width)
        if _can_store_verbatim(circuit):  # keep the user's gates, unless rounding to fractions of π changes the state
            with contextlib.suppress(InputError, qasm3.QASM3Error):
                text = qasm3.dumps(circuit)
                if gates.equal_up_to_phase(preparation(text, space).unitary[:, 0], state):
                    return str(text)
        if width < circuit.num_qubits:
            standard.add_register(QuantumRegister(circuit.num_qubits - width, "ancilla"))
        text = qasm2.dumps(standard)
        if not gates.equal_up_to_phase(preparation(text, space).unitary[:, 0], state):
            raise InputError("has a circuit that OpenQASM cannot represent exactly; give Statevector(circuit) instead")
        return str(text)
