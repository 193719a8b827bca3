"""Built-in codes on chips whose CZ gates have one-qubit phases, and a quick model of each to search settings on."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from local_plants import SHOTS, Plant
from qfd_backends import SimulatedDevice
from qiskit.providers import BackendV2
from user_circuits import BenchDevice, Physics

import qfd_qiskit as qfd
from qfd_qiskit.execution import CircuitJob, Executor
from qfd_qiskit.jobs.circuit.link import DeviceLink
from qfd_qiskit.loop.connection import Connection
from qfd_qiskit.packing import COMPACT, stored
from qfd_qiskit.steering.estimation import Estimates, Estimator
from qfd_qiskit.steering.feedback import Feedback

PHASES = ("cz_phases", "detuning", "zz", "spectator_phases", "pulse_phase", "measurement_phases")
FIT_SHOTS = 65_536
FIT_PROBE = 0.25  # radians
FLAT = 0.05  # a fitted curvature below this share of the largest one is noise


def _executor(backend: BackendV2, seed: int) -> Executor:
    executor = DeviceLink(Connection.of(backend, ""), {}, seed).executor
    executor.connect(1, fractional_gates=False)
    return executor


class Code:
    """A code on a simulated chip. Its jobs are those of ``steer``, without the journal and the comparison."""

    def __init__(self, name: str, chip: SimulatedDevice, seed: int, **arguments: Any) -> None:
        self.chip = chip
        self.seed = seed
        backend = self._backend()
        procedure = qfd.Steering(name, backend, **arguments).set_up(DeviceLink(Connection.of(backend, ""), {}, seed))
        self.header = procedure.header
        if self.header["objective"] == "running":  # only V is used, and decoding is slow
            del self.header["templates"][0]["measurement"]["error_model"]
        self.circuit = procedure.circuits[0]
        self.estimator = Estimator(self.header, procedure.circuits, None)
        self.initial = np.array(self.header["initial"])
        self.executor = _executor(backend, seed)

    def _backend(self) -> BackendV2:
        return self.chip

    def _without_phases(self) -> BackendV2:
        return self.chip.with_parameters(self._parameters(0).without(*PHASES))

    def _parameters(self, step: int) -> Any:
        self.chip.jobs = step
        return self.chip.parameters

    def _run(self, executor: Executor, sets: np.ndarray, step: int, shots: int) -> Estimates:
        job = CircuitJob(self.estimator.pubs(step, sets), shots // len(sets))
        return self.estimator.estimates(step, executor.run(step, job).bits)

    def measure(self, sets: np.ndarray, step: int, shots: int = SHOTS) -> Estimates:
        return self._run(self.executor, sets, step, shots)

    def floor(self, shots: int) -> Estimates:
        """The same chip without any phase error, which is better than Z angles can make it."""
        return self._run(_executor(self._without_phases(), self.seed), self.initial[None], 0, shots)

    def play(self, peer: Callable[..., Any] | None, jobs: int, initial: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The last values, and each job's V over all its shots. Without a peer, ``steer``'s own law plays."""
        feedback = Feedback(self.header | {"initial": initial.tolist()})
        if peer:
            feedback.law = peer(feedback.mask, initial, seed=self.seed, weights=feedback.weights)
        played = []
        for step in range(jobs):
            estimates = self.measure(feedback.ask(), step)
            feedback.tell(stored(estimates.pools, COMPACT), stored(estimates.pool_errors, COMPACT))
            played.append(estimates.values.mean())
        return feedback.values, np.array(played)

    def cancelling_angles(self, steps: int) -> np.ndarray:
        """(steps, inputs) the angles that cancel the one-qubit phases of the CZ gates in each job."""
        phases = np.stack([self._parameters(step).cz_phases for step in range(steps)], axis=-1)
        couplers = list(self.chip.parameters.couplers)
        collected = np.zeros((self.circuit.num_qubits, steps))
        angles = {}
        for gate in self.circuit.data:
            qubits = sorted(self.circuit.find_bit(qubit).index for qubit in gate.qubits)
            if gate.name == "cz":
                collected[qubits] += phases[couplers.index(tuple(qubits)), :2]
            elif gate.name == "x":
                collected[qubits] *= -1
            elif gate.name in ("sx", "measure", "reset"):
                collected[qubits] = 0
            elif gate.is_parameterized():
                angles[gate.params[0].name] = -collected[qubits[0]]
        return np.column_stack([angles[name] for name in self.header["inputs"]])

    def fit(self) -> tuple[np.ndarray, Plant]:
        """The best values in the first job, and a plant whose −ln(1 − 2p)/2 is quadratic in the offsets from those."""
        centre = self.cancelling_angles(1)[0]
        pool_inputs = self.header["pool_inputs"]
        pairs = 2 * max(map(len, pool_inputs)) ** 2 + 6
        offsets = FIT_PROBE * np.random.default_rng(self.seed).standard_normal((pairs, len(centre)))
        offsets = np.vstack([offsets, -offsets, np.zeros((pairs // 2, len(centre)))])
        estimates = self.measure(centre + offsets, 0, FIT_SHOTS)
        feedback = Feedback(self.header)
        levels = np.zeros(len(pool_inputs))
        slopes = np.zeros((len(pool_inputs), len(centre)))
        hessians = np.zeros((*slopes.shape, len(centre)))
        for pool, inputs in enumerate(pool_inputs):
            pool_rates = estimates.pools[:, pool].clip(max=0.45)  # a few shots can give 1/2 or more
            fitted = _fit_quadratic(offsets[:, inputs], -np.log1p(-2 * pool_rates) / 2)
            levels[pool], slopes[pool, inputs], hessians[pool][np.ix_(inputs, inputs)] = fitted
        hessian = np.tensordot(feedback.weights, hessians, 1)
        best = centre - np.linalg.pinv(hessian, FLAT, hermitian=True) @ (feedback.weights @ slopes)

        def rates(rows: np.ndarray) -> np.ndarray:
            return -np.expm1(-2 * levels - np.sum(rows @ hessians * rows, axis=2).T) / 2

        shot_variances = np.mean(estimates.pool_errors**2, axis=0) * (FIT_SHOTS // len(offsets))
        repeats = np.rint(np.mean(estimates.pools * (1 - estimates.pools), axis=0) / shot_variances).astype(int)
        floor = float(rates(np.zeros((1, len(centre))))[0] @ feedback.weights)
        return best, Plant(feedback.mask, rates, self.initial - best, feedback.weights, repeats, floor)


def _fit_quadratic(offsets: np.ndarray, values: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """The level, the gradient and the Hessian of (sets,) values at the (sets, inputs) offsets."""
    sets, inputs = offsets.shape
    products = (offsets[:, :, None] * offsets[:, None, :]).reshape(sets, -1) / 2
    coefficients = np.linalg.lstsq(np.column_stack([np.ones(sets), offsets, products]), values)[0]
    curvatures, axes = np.linalg.eigh(coefficients[1 + inputs :].reshape(inputs, inputs))
    curvatures[curvatures < FLAT * curvatures.max()] = 0
    return coefficients[0], coefficients[1 : 1 + inputs], axes * curvatures @ axes.T


class IndependentCode(Code):
    """A code on the tests' independent chip, with all its errors. Only the CZ's one-qubit phases are ``chip``'s."""

    def _backend(self) -> BackendV2:
        self.physics = Physics.typical(self.chip.num_qubits, self.seed).with_all_errors(self.seed)
        self.device = BenchDevice(self.physics, self.seed)
        return self.device

    def _without_phases(self) -> BackendV2:
        return BenchDevice(self.physics.without(*PHASES), self.seed)

    def measure(self, sets: np.ndarray, step: int, shots: int = SHOTS) -> Estimates:
        phases = np.column_stack([self._parameters(step).cz_phases[:, :2], self.physics.cz_phases[:, 2]])
        self.device.physics = replace(self.physics, cz_phases=phases)
        return super().measure(sets, step, shots)
