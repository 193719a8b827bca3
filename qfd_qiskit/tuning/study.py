"""What a study collects from a tuning. V is that of its verification, with the corrections after the last job."""

from types import MappingProxyType

import numpy as np

from qfd_qiskit.errors import InputError
from qfd_qiskit.execution import Samples
from qfd_qiskit.jobs.circuit.metrics import Metrics
from qfd_qiskit.tuning.description import Tuning
from qfd_qiskit.tuning.procedure import TuningProcedure
from qfd_qiskit.tuning.result import TuningResult

COHERENT_INFIDELITY = "coherent_infidelity"
_TRUE_SHOTS = 512  # per circuit, at least
_COHERENT_ERRORS = (
    *("detuning", "zz", "cz_phases", "rzz_phases", "overrotation"),
    *("spectator_phases", "pulse_phase", "measurement_phases", "swap_angle"),
)


class TuningMetrics(Metrics[TuningProcedure]):
    description = Tuning
    columns = MappingProxyType(
        {
            "V_true": "true V",
            "V_hat": "measured V",
            "V_initial": "untuned V",
            COHERENT_INFIDELITY: "true coherent infidelity",
        }
    )
    beside = ("V_initial", "V_true", "V_hat")
    costly = (COHERENT_INFIDELITY,)

    def _true_values(self) -> dict[str, float]:
        """From the job that would come next, on the chip as the last job met it."""
        procedure = self.procedure
        last = procedure.log.jobs - 1
        job = procedure.job(last + 1)
        bits = self.executor.further_bits(last, job._replace(shots=max(job.shots, _TRUE_SHOTS)))
        if bits is None:
            return {}
        record = procedure.reduce({"type": "step", "step": last + 1, "spent": 0, "info": {}}, Samples(bits, {}))
        return {"V_true": record["tuned"]["value"], "V_initial": record["baseline"]["value"]}

    def _coherent_infidelity(self) -> float:
        """The mean over the delivered circuits, on the chip without its random errors."""
        chip = self.executor.simulated_chip(self.procedure.log.jobs - 1)
        if chip is None:
            raise InputError(f"{COHERENT_INFIDELITY} needs a simulated chip, such as sim_boston")
        coherent = chip.with_parameters(chip.parameters.only(*_COHERENT_ERRORS))
        result = TuningResult(self.procedure, None)
        return 1 - float(np.mean(list(map(coherent.fidelity, result.circuits, result.baselines))))

    def values(self) -> dict[str, float]:
        values = self._true_values()
        values["V_hat"] = self.procedure.measured_value(self.procedure.log.steps[-1])
        if self.metric == COHERENT_INFIDELITY:
            values[COHERENT_INFIDELITY] = self._coherent_infidelity()
        return values
