"""The loop of a calibration on a device, in which each qubit and each coupler has a V of its own."""

from typing import Any

import numpy as np

from qfd_qiskit.backend import Outcome
from qfd_qiskit.controllers.ramsey.law import Echoes, Estimates, Ramsey
from qfd_qiskit.loop import engine
from qfd_qiskit.physics.space import outcome_bits


class RamseyLoop(engine.Loop):
    """Its backend is also a ``RamseyBackend``. It adds the fitted fringes to each outcome's ``info``."""

    backend: Any
    controller: Ramsey
    _echoes: Echoes | None = None

    @property
    def circuits(self) -> int:
        return int(self.backend.circuit_count(self.job.probe_count))

    def advance(self, recorded: tuple[Outcome, np.ndarray] | None = None) -> engine.StepResult:
        lanes, sites = np.divmod(self.backend.couplers, self.controller.sites)
        if asked := self.controller.ask_echoes(lanes, sites):
            lengths, phases = self.backend.schedule_echoes(self.step, asked.lengths, asked.phases)
            self._echoes = Echoes(lengths, phases)
        return super().advance(recorded)

    def _tell(self, estimates: engine.Estimates, outcome: Outcome) -> np.ndarray:
        law = self.controller
        counts = outcome.counts[:, :, 0]
        info = outcome.info
        ones = (counts @ outcome_bits(law.sites)).swapaxes(1, 2).reshape(-1, counts.shape[1])
        shots = np.full(ones.shape, counts[0, 0].sum())
        times = np.array(info["fringes"]["times"])
        qubits = Estimates(times, ones / shots, shots)
        couplers = None
        if self._echoes:
            echoes = info["echoes"]
            couplers = Estimates(np.array(echoes["times"]), np.array(echoes["values"]), np.array(echoes["shots"]))
        inputs = law.tell_each(qubits, self._echoes, couplers)
        for name, tracker in {"fringes": law.qubits, "echoes": law.couplers}.items():
            if tracker:
                info[name] = info[name] | tracker.latest_job()
        return inputs
