"""The Estimator of a tuning."""

from collections.abc import Iterable

from qiskit import QuantumCircuit
from qiskit.primitives import BaseEstimatorV2, BasePrimitiveJob, EstimatorPubLike
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit_ibm_runtime.options_models import EstimatorOptions

from qfd_qiskit.plans import Plan
from qfd_qiskit.tuning.primitives.base import TunedPrimitive


class TunedEstimator(TunedPrimitive[EstimatorOptions], BaseEstimatorV2):
    """IBM's Estimator, with a tuning's corrections added last. ``TuningResult.estimator`` makes one.

    Examples:
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> import qfd_qiskit as qfd
        >>> result = qfd.tune("ghz", qubits=2, steps=0, seed=1)
        >>> untuned = result.baseline
        >>> parity = SparsePauliOp("XX").apply_layout(untuned.layout)
        >>> job = result.estimator(options={"resilience_level": 0}).run([(untuned, parity)])
        >>> bool(job.result()[0].data.evs > 0.8)
        True
    """

    _kind = "estimator"
    _options_class = EstimatorOptions

    def _with_circuit(self, pub: EstimatorPub, circuit: QuantumCircuit) -> EstimatorPub:
        return EstimatorPub(circuit, pub.observables, pub.parameter_values, pub.precision)

    def plan(self, pubs: Iterable[EstimatorPubLike], *, precision: float | None = None) -> Plan:
        """Estimate what ``run`` would cost with the same arguments, without submitting anything.

        Args:
            pubs: As for ``run``.
            precision: As for ``run``.

        Returns:
            A plan like that of ``qfd.plan``, with "qpu_seconds" and "shots_total". Each twirl counts as a circuit.
        """
        return self._plan(self._coerced(pubs, lambda pub: EstimatorPub.coerce(pub, precision)))

    def run(
        self, pubs: Iterable[EstimatorPubLike], *, precision: float | None = None, dry_run: bool = False
    ) -> BasePrimitiveJob:
        """Estimate expectation values, in one job.

        Args:
            pubs: Untuned circuits in the device's gates, each with its observables and any parameter values.
            precision: The target precision of the pubs that state none.
            dry_run: Whether IBM is only to validate and price the job, which is free and gives random results.

        Returns:
            On an IBM device the client's own job, as soon as it is accepted. On any other, the finished job.

        Raises:
            InputError: If a circuit is tuned already, is not native or has gates that were not measured, an option is
                not supported, or a paid job is not confirmed. Nothing has then been sent.
            BackendError: If the job cannot be sent or run. It is never sent twice.
        """
        return self._submit(self._coerced(pubs, lambda pub: EstimatorPub.coerce(pub, precision)), dry_run)
