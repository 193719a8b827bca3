"""The Sampler of a tuning."""

from collections.abc import Iterable

from qiskit import QuantumCircuit
from qiskit.primitives import BasePrimitiveJob, BaseSamplerV2, SamplerPubLike
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit_ibm_runtime.options_models import SamplerOptions

from qfd_qiskit.errors import InputError
from qfd_qiskit.plans import Plan
from qfd_qiskit.tuning.primitives.base import TunedPrimitive


class TunedSampler(TunedPrimitive[SamplerOptions], BaseSamplerV2):
    """IBM's Sampler, with a tuning's corrections added last. ``TuningResult.sampler`` makes one.

    Examples:
        >>> from qiskit import QuantumCircuit
        >>> import qfd_qiskit as qfd
        >>> bell = QuantumCircuit(2)
        >>> _ = bell.h(0), bell.cx(0, 1), bell.measure_all()
        >>> result = qfd.tune(bell, steps=0, seed=1)
        >>> counts = result.sampler().run([result.baseline], shots=1000).result()[0].data.meas.get_counts()
        >>> counts["00"] + counts["11"] > 900
        True
    """

    _kind = "sampler"
    _options_class = SamplerOptions

    def _with_circuit(self, pub: SamplerPub, circuit: QuantumCircuit) -> SamplerPub:
        return SamplerPub(circuit, pub.parameter_values, pub.shots)

    def _pubs(self, pubs: Iterable[SamplerPubLike], shots: int | None) -> list[SamplerPub]:
        coerced = self._coerced(pubs, lambda pub: SamplerPub.coerce(pub, shots))
        for index, pub in enumerate(coerced):
            if not pub.circuit.cregs:
                raise InputError(f"the circuit of pub {index} has no classical register to sample; add measurements")
        return coerced

    def plan(self, pubs: Iterable[SamplerPubLike], *, shots: int | None = None) -> Plan:
        """Estimate what ``run`` would cost with the same arguments, without submitting anything.

        Args:
            pubs: As for ``run``.
            shots: As for ``run``.

        Returns:
            A plan like that of ``TunedEstimator.plan``.
        """
        return self._plan(self._pubs(pubs, shots))

    def run(
        self, pubs: Iterable[SamplerPubLike], *, shots: int | None = None, dry_run: bool = False
    ) -> BasePrimitiveJob:
        """Sample circuits, in one job. The job and the errors are those of ``TunedEstimator.run``.

        Args:
            pubs: Untuned circuits in the device's gates, each with any parameter values.
            shots: The shots of the pubs that state none.
            dry_run: Whether IBM is only to validate and price the job, which is free and gives random results.

        Returns:
            The job.
        """
        return self._submit(self._pubs(pubs, shots), dry_run)
