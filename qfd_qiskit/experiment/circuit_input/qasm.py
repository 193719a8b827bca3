"""Preparation circuits as OpenQASM 2 or 3, which is also how a circuit object is stored."""

from __future__ import annotations

import contextlib
import io
import re
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING

from qfd_qiskit import limits
from qfd_qiskit.errors import InputError, warn
from qfd_qiskit.physics.space import Space
from qfd_qiskit.physics.state import Rotation

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

DECLARED_BITS = 10_000  # in all registers together; more would take long to allocate
SHORT = 200  # gates; OpenQASM 3 takes milliseconds a gate to parse, and OpenQASM 2 microseconds
_DEFINITION = re.compile(r"\bgate\s+(\w++)[^{};]*+\{([^{}]*)\}")


def _without_comments(text: str) -> str:
    return re.sub(r"//[^\n]*|/\*.*?(?:\*/|\Z)", " ", text, flags=re.DOTALL).strip()


def is_program(text: str) -> bool:
    """The version line is optional, so a statement that names qubits will do."""
    code = _without_comments(text)
    return code.startswith("OPENQASM") or (";" in code and bool(re.search(r"\b(include|qubit|qreg)\b|\$\d", code)))


def _refuse_oversized(code: str, space: Space) -> None:
    """Refuse, before parsing, a program that would allocate huge registers or unfold into too many gates."""
    from qfd_qiskit.experiment.circuit_input.preparation import too_long

    if max(map(len, code.split(";"))) > limits.EXPRESSION_CHARACTERS:
        raise InputError(f"has a statement past the limit of {limits.EXPRESSION_CHARACTERS:,} characters")
    sizes = [*re.findall(r"\b(?:[qc]reg\s+\w+|qubit|bit)\s*\[([^\]]*)\]", code), *set(re.findall(r"\$(\d+)", code))]
    if any(not re.fullmatch(r"\s*\d{1,4}\s*", size) for size in sizes) or sum(map(int, sizes)) > DECLARED_BITS:
        raise InputError(f"has the wrong dimension: a register of its circuit does not fit {space}")
    if re.search(r"\b(for|while|def)\b|\*\*", code):
        raise InputError("must be a circuit of plain gates, without loops, subroutines or powers")
    lengths: dict[str, int] = {}
    for name, body in [*_DEFINITION.findall(code), ("", _DEFINITION.sub("", code))]:
        lengths[name] = body.count(";") + sum(lengths.get(used, 0) for used in re.findall(r"\w+", body))
        if lengths[name] > limits.PREPARATION_GATES:
            raise too_long()


def _with_own_gates_marked(code: str) -> str:
    """Qiskit's parsers and gate modifiers would put their own gate in the place of one with the same name."""
    from qfd_qiskit.experiment.circuit_input.gates import OWN

    own = {name for name, _ in _DEFINITION.findall(code)}
    if "@" in code and "barrier" not in own:  # a modifier fails on a gate that holds a barrier
        code = _DEFINITION.sub(lambda gate: re.sub(r"\bbarrier\b[^;]*;", "", gate[0]), code)
    return re.sub(r"[\w.$]+", lambda word: word[0] + OWN * (word[0] in own), code)


def _parsed_2(code: str) -> QuantumCircuit:
    from qiskit import qasm2
    from qiskit.circuit.library import IGate

    known = {each.name: each for each in qasm2.LEGACY_CUSTOM_INSTRUCTIONS}
    known["u0"] = replace(known["u0"], constructor=lambda _: IGate())  # Qiskit's unrolls its length

    def built_in(declaration: re.Match[str]) -> str:
        """After ``opaque`` with a name that it knows, the parser takes each later gate for the one before it."""
        if (name := declaration[1]) not in known:
            return declaration[0]
        known[name] = replace(known[name], builtin=True)
        return ""

    code = re.sub(r"\bopaque\s+(\w++)[^;]*+;", built_in, code)
    functions = qasm2.LEGACY_CUSTOM_CLASSICAL
    return qasm2.loads(code, include_path=(), custom_instructions=known.values(), custom_classical=functions)


def _parsed(code: str) -> QuantumCircuit:
    from qiskit import qasm3

    if re.match(r"OPENQASM\s+2", code) or ("qelib1.inc" in code and not code.startswith("OPENQASM")):
        return _parsed_2(code)
    for ratio in re.finditer(r"(?<![\d.][eE])[(,+-]\s*(\d{1,9})\s*/\s*([1-9]\d{0,8})(?![\w.])", code):
        if (top := int(ratio[1])) % (bottom := int(ratio[2])):
            warn(f"OpenQASM 3 divides whole numbers, so {top}/{bottom} is {top // bottom}; write {top}.0/{bottom}")
            break
    with contextlib.redirect_stderr(io.StringIO()):  # the lexer prints what it also raises
        return qasm3.loads(code)


def _without_ancillas(circuit: QuantumCircuit, sites: int) -> QuantumCircuit:
    """A last register called ``ancilla`` that nothing acts on is left out, if the system does not count it."""
    last = circuit.qregs[-1] if circuit.qregs else None
    if last is None or last.name != "ancilla" or circuit.qubits[sites:] != list(last):
        return circuit
    if any(qubit in last for step in circuit.data for qubit in step.qubits):
        return circuit
    narrow = type(circuit)(circuit.qubits[:sites], circuit.clbits)
    for step in circuit.data:
        narrow.append(step)
    return narrow


@lru_cache(maxsize=8)  # an experiment is built again for each change of a key
def preparation(text: str, space: Space) -> Rotation:
    """The program as standard gates. Hardware qubit ``$k`` is qubit k, and those that it does not name stay idle."""
    from qiskit import QuantumCircuit

    from qfd_qiskit.experiment.circuit_input.preparation import failing_as, standard_circuit

    code = _without_comments(text)
    _refuse_oversized(code, space)
    with failing_as("is not valid OpenQASM"):
        loaded = _without_ancillas(_parsed(_with_own_gates_marked(code)), space.sites)
    width, hardware = loaded.num_qubits, loaded.layout is not None
    if not space.all_qubits or width > space.sites or (width < space.sites and not hardware):
        registers = ", ".join(f"{each.name[:20]}[{each.size}]" for each in loaded.qregs[:8])
        hint = "; $k is qubit k, as text carries no layout" if hardware else f" ({registers})" * (len(loaded.qregs) > 1)
        raise InputError(f"has the wrong dimension: got a circuit on {width} qubits for {space}{hint}")
    with failing_as("has a circuit that cannot be read"):
        return Rotation.of_gates(QuantumCircuit(space.sites).compose(standard_circuit(loaded), range(width)))


def meant_in_format_1(text: str) -> str:
    """A program from a journal of format 1, where Qiskit's gate stood for an OpenQASM 2 gate of the same name.

    Where that made a difference, the definitions become bare declarations, which still stand for Qiskit's gates.
    """
    code = _without_comments(text)
    if not re.match(r"OPENQASM\s+2", code) or not _DEFINITION.search(code):
        return text
    from qiskit import qasm2

    from qfd_qiskit.experiment.circuit_input.gates import alike
    from qfd_qiskit.experiment.circuit_input.preparation import failing_as

    taken = {each.name for each in qasm2.LEGACY_CUSTOM_INSTRUCTIONS}
    meant = _DEFINITION.sub(lambda gate: f"opaque{gate[0][4:].split('{')[0]};" if gate[1] in taken else gate[0], code)
    with contextlib.suppress(InputError), failing_as(""):
        _refuse_oversized(code, Space((2,)))
        space = Space((2,) * min(_parsed(meant).num_qubits, limits.CLOSED_QUBITS))
        if alike(preparation(text, space).unitary, preparation(meant, space).unitary):
            return text
    return text if meant == code else meant


def compiled_in_format_1(text: str) -> str:
    """A start from a journal of format 1 as a backend ran it: compiled by name, whatever the program defined.

    Where that made a difference, the result is the compiled program.
    """
    code = _without_comments(text)
    if not _DEFINITION.search(code):
        return text
    from qiskit import QuantumCircuit, qasm2, transpile
    from qiskit.quantum_info import Statevector

    from qfd_qiskit.experiment.circuit_input.gates import alike
    from qfd_qiskit.experiment.circuit_input.preparation import failing_as

    with contextlib.suppress(InputError), failing_as(""):  # what cannot be compiled was never run
        _refuse_oversized(code, Space((2,)))
        loaded = _parsed(code)
        defined = preparation(text, Space((2,) * min(loaded.num_qubits, limits.CLOSED_QUBITS))).unitary[:, 0]
        compiled, ran = (
            transpile(loaded, basis_gates=["u", "cx"], optimization_level=0),
            QuantumCircuit(loaded.num_qubits),
        )
        for step in compiled.data:
            if step.name in ("u", "cx"):
                getattr(ran, step.name)(*step.params, *(compiled.find_bit(qubit).index for qubit in step.qubits))
        if not alike(Statevector(ran).data, defined):
            return str(qasm2.dumps(ran))
    return text


def _as_written(circuit: QuantumCircuit) -> bool:
    """Whether the circuit is short, and has nothing but standard gates on its own qubits."""
    from qiskit.circuit import Barrier, Measure

    plain = (step.is_standard_gate() or isinstance(step.operation, Barrier | Measure) for step in circuit.data)
    idles = "id" in circuit.count_ops()  # OpenQASM 3 would bring it back as U, out of reach of noise on id
    return circuit.layout is None and len(circuit) <= SHORT and all(plain) and not idles


def program(circuit: QuantumCircuit) -> str:
    """OpenQASM that has been read back and found to prepare the circuit's state."""
    from qiskit import QuantumRegister, qasm2, qasm3
    from qiskit.quantum_info import Statevector

    from qfd_qiskit.experiment.circuit_input import gates
    from qfd_qiskit.experiment.circuit_input.preparation import failing_as, standard_circuit, too_long, virtual_qubits

    with failing_as("has a circuit that cannot be read"):
        if not 0 < (width := virtual_qubits(circuit)) <= limits.CLOSED_QUBITS:
            raise InputError(f"has a circuit on {width} qubits, outside the limit of 1 to {limits.CLOSED_QUBITS}")
        gates.refuse_unbound(circuit.parameters)
        if len(standard := standard_circuit(circuit)) > limits.PREPARATION_GATES:
            raise too_long()
        state, space = Statevector(standard).data, Space((2,) * width)
        if _as_written(circuit):  # as the user knows it, unless rounding to fractions of π changes it
            with contextlib.suppress(InputError, qasm3.QASM3Error):
                if gates.alike(preparation(text := qasm3.dumps(circuit), space).unitary[:, 0], state):
                    return str(text)
        if width < circuit.num_qubits:
            standard.add_register(QuantumRegister(circuit.num_qubits - width, "ancilla"))
        text = qasm2.dumps(standard)
        if not gates.alike(preparation(text, space).unitary[:, 0], state):
            raise InputError("has a circuit that OpenQASM cannot hold exactly; give Statevector(circuit) instead")
        return str(text)
