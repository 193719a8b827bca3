"""The device behind the stand-in: a shipped snapshot's JSON, with parts that can be retired, and IBM's bill.

The bill is worked out from that JSON and the circuits that arrive, with none of the product's code.
"""

import json
import math
from collections import defaultdict
from pathlib import Path

from qiskit_ibm_runtime import fake_provider

SNAPSHOTS = {
    each.backend_name.removeprefix("fake_"): each
    for each in vars(fake_provider).values()
    if hasattr(each, "conf_filename")
}
_SECONDS = {"ns": 1e-9, "us": 1e-6, "µs": 1e-6, "ms": 1e-3, "s": 1.0}
_RETIRED = {"date": "2025-01-01T00:00:00Z", "name": "operational", "unit": "", "value": 0}


def _length(figures, name):
    return next((each["value"] * _SECONDS[each["unit"]] for each in figures if each["name"] == name), 0.0)


class Machine:
    def __init__(self, snapshot):
        self.name, self.kind = f"ibm_{snapshot}", SNAPSHOTS[snapshot]
        self.configuration, self.properties = (
            json.loads(Path(self.kind.dirname, file).read_text()) | {"backend_name": self.name}
            for file in (self.kind.conf_filename, self.kind.props_filename)
        )

    def _figures(self, qubits):
        """The lists of figures of one qubit, or of the gates on a pair."""
        if len(qubits) == 1:
            return [self.properties["qubits"][qubits[0]]]
        return [gate["parameters"] for gate in self.properties["gates"] if set(gate["qubits"]) == set(qubits)]

    def retire(self, *qubits):
        """A qubit, or the coupler of two."""
        for figures in self._figures(qubits):
            figures[:] = [*(each for each in figures if each["name"] != "operational"), dict(_RETIRED)]

    def forget(self, name, *qubits):
        for figures in self._figures(qubits):
            figures[:] = [each for each in figures if each["name"] != name]

    def fake(self):
        """This device as a fake backend."""
        files = {self.kind.conf_filename: self.configuration, self.kind.props_filename: self.properties}
        return type("Altered", (self.kind,), {"_load_json": lambda _, file: json.loads(json.dumps(files[file]))})()

    def retired(self):
        parts = [([qubit], figures) for qubit, figures in enumerate(self.properties["qubits"])]
        parts += [(gate["qubits"], gate["parameters"]) for gate in self.properties["gates"]]
        return {frozenset(qubits) for qubits, figures in parts if _RETIRED in figures}

    def refuses(self, program):
        """Whether a job has a gate or a measurement on a retired part."""
        used = {
            frozenset(item.circuit.find_bit(qubit).index for qubit in each.qubits)
            for item in program.items
            for each in item.circuit.data
            if each.name not in ("barrier", "delay")
        }
        return bool(used & self.retired())

    def _circuit_seconds(self, circuit, gates):
        clocks = defaultdict(float)
        for each in circuit.data:
            qubits = tuple(circuit.find_bit(qubit).index for qubit in each.qubits)
            if each.name == "delay":
                length = each.params[0] * self.configuration["dt"] * 1e-9
            elif each.name == "measure":
                length = _length(self.properties["qubits"][qubits[0]], "readout_length")
            else:
                length = _length(gates.get((each.name, qubits), []), "gate_length")
            clocks.update(dict.fromkeys(qubits, max(clocks[qubit] for qubit in qubits) + length))
        return max(clocks.values())

    def bill(self, program):
        """2 s, and for each execution the repetition delay and the circuit's length."""
        gates = {(gate["gate"], tuple(gate["qubits"])): gate["parameters"] for gate in self.properties["gates"]}
        rest = self.configuration.get("default_rep_delay", 250) * 1e-6
        lengths = (
            math.prod(item.shape) * (rest + self._circuit_seconds(item.circuit, gates)) for item in program.items
        )
        return 2 + program.shots * sum(lengths)
