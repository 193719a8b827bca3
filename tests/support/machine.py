"""The device behind the mock server: a shipped snapshot whose qubits and couplers can be retired, and its billing.

The bill is computed from the snapshot's JSON and the submitted circuits, with none of the product's code.
"""

import copy
import json
import math
from collections import defaultdict
from datetime import UTC, datetime
from pathlib import Path

from qiskit_ibm_runtime import fake_provider

SNAPSHOTS = {
    each.backend_name.removeprefix("fake_"): each
    for each in vars(fake_provider).values()
    if hasattr(each, "conf_filename")
}
_SECONDS = {"ns": 1e-9, "us": 1e-6, "µs": 1e-6, "ms": 1e-3, "s": 1.0}
_RETIRED = {"date": "2025-01-01T00:00:00Z", "name": "operational", "unit": "", "value": 0}


def _duration(entries, name):
    return next((each["value"] * _SECONDS[each["unit"]] for each in entries if each["name"] == name), 0.0)


class Machine:
    def __init__(self, snapshot):
        self.name, self.kind = f"ibm_{snapshot}", SNAPSHOTS[snapshot]
        self.configuration, self.properties = (
            json.loads(Path(self.kind.dirname, file).read_text()) | {"backend_name": self.name}
            for file in (self.kind.conf_filename, self.kind.props_filename)
        )
        self.alternatives = {}  # the properties of each further calibration, by its id
        self.recalibrations = []  # when each took place

    def add_calibration(self, name, slowdown):
        """Offer another calibration, whose two-qubit gates take longer by this factor."""
        properties = copy.deepcopy(self.properties)
        for gate in properties["gates"]:
            for entry in gate["parameters"]:
                if len(gate["qubits"]) == 2 and entry["name"] == "gate_length":
                    entry["value"] *= slowdown
        self.alternatives[name] = properties

    def recalibrate(self):
        """Publish a new calibration now, and return its date, which is a day after the last one's."""
        self.recalibrations.append(datetime.now(UTC))
        return self._date_after(len(self.recalibrations))

    def _date_after(self, recalibrations):
        return f"2026-01-{recalibrations:02}T00:00:00+00:00"

    def published(self, calibration_id=None, updated_before=None):
        """The properties of a calibration, now or at an earlier time."""
        properties = self.alternatives[calibration_id] if calibration_id else self.properties
        earlier = [moment for moment in self.recalibrations if updated_before is None or moment < updated_before]
        return properties | {"last_update_date": self._date_after(len(earlier))} if earlier else properties

    def _entries(self, qubits):
        """The lists of calibration entries of one qubit, or of the gates on a pair."""
        if len(qubits) == 1:
            return [self.properties["qubits"][qubits[0]]]
        return [gate["parameters"] for gate in self.properties["gates"] if set(gate["qubits"]) == set(qubits)]

    def retire(self, *qubits):
        """Mark a qubit, or the coupler between two, as not operational."""
        for entries in self._entries(qubits):
            entries[:] = [*(each for each in entries if each["name"] != "operational"), dict(_RETIRED)]

    def forget(self, name, *qubits):
        """Remove one named entry from the calibration of a qubit or a pair."""
        for entries in self._entries(qubits):
            entries[:] = [each for each in entries if each["name"] != name]

    def fake(self):
        """This device as a fake backend."""
        files = {self.kind.conf_filename: self.configuration, self.kind.props_filename: self.properties}
        return type("Altered", (self.kind,), {"_load_json": lambda _, file: json.loads(json.dumps(files[file]))})()

    def retired(self):
        parts = [([qubit], entries) for qubit, entries in enumerate(self.properties["qubits"])]
        parts += [(gate["qubits"], gate["parameters"]) for gate in self.properties["gates"]]
        return {frozenset(qubits) for qubits, entries in parts if _RETIRED in entries}

    def uses_retired(self, program):
        """Whether a job has a gate or a measurement on a retired qubit or coupler."""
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
                length = _duration(self.properties["qubits"][qubits[0]], "readout_length")
            else:
                length = _duration(gates.get((each.name, qubits), []), "gate_length")
            clocks.update(dict.fromkeys(qubits, max(clocks[qubit] for qubit in qubits) + length))
        return max(clocks.values())

    def bill(self, program, calibration_id=None):
        """The QPU seconds of a job: 2 s, plus the repetition delay, 11 µs and the circuit for each execution."""
        gates = {
            (gate["gate"], tuple(gate["qubits"])): gate["parameters"]
            for gate in self.published(calibration_id)["gates"]
        }
        repetition_delay = (self.configuration.get("default_rep_delay", 250) + 11) * 1e-6
        lengths = (
            math.prod(item.shape) * (repetition_delay + self._circuit_seconds(item.circuit, gates))
            for item in program.items
        )
        return 2 + program.shots * sum(lengths)
