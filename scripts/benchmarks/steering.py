"""Steering decoupled codes on simulated chips, beside masked SPSA and a masked policy gradient at equal shots.

Each peer takes the setting of a grid that is best on the first chip. True values are sampled with further shots.
"""

import itertools
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from measuring import ChipOptions, chip_options, machine, table
from qfd_backends import RandomWalk, SimulatedDevice, Sinusoid, Step

import qfd_qiskit as qfd
from qfd_qiskit.controllers.local.peers import MaskedPolicyGradient, MaskedSPSA
from qfd_qiskit.execution import CircuitJob
from qfd_qiskit.jobs.circuit.link import DeviceLink
from qfd_qiskit.loop.connection import Connection
from qfd_qiskit.steering.arrays import COMPACT, stored
from qfd_qiskit.steering.estimation import Estimates, Estimator
from qfd_qiskit.steering.feedback import Feedback

CHIPS = 8
SHOTS = 8192
TRUE_SHOTS = 32_768
PHASE_ERROR = 0.2  # the largest one-qubit phase of a CZ, in radians
DRIFT_SIZE = 0.08
SETTLING_JOBS = 15
PEERS = {"masked SPSA": MaskedSPSA, "masked policy gradient": MaskedPolicyGradient}
Peer = Callable[..., Any] | None  # None stands for the law


class Code:
    """A built-in code that has been placed on a chip."""

    def __init__(self, name: str, device: SimulatedDevice, seed: int, **arguments: Any) -> None:
        self.device = device
        self.seed = seed
        procedure = qfd.Steering(name, device, **arguments).set_up(self._link(device))
        self.header = procedure.header
        self.estimator = Estimator(self.header, procedure.circuits, None)
        self.initial = np.array(self.header["initial"])

    def _link(self, device: SimulatedDevice) -> DeviceLink:
        device.jobs = 0
        return DeviceLink(Connection.of(device, ""), {}, self.seed)

    def measure(self, sets: np.ndarray, step: int, shots: int, device: SimulatedDevice | None = None) -> Estimates:
        link = self._link(device or self.device)
        link.executor.connect(1, fractional_gates=False)
        job = CircuitJob(self.estimator.pubs(step, sets), shots // len(sets))
        return self.estimator.estimates(step, link.executor.run(step, job).bits)

    def truth(self, values: np.ndarray, device: SimulatedDevice | None = None) -> np.ndarray:
        """The detection rate and the logical error."""
        estimates = self.measure(values[None], 1000, TRUE_SHOTS, device)
        return np.array([estimates.values[0], estimates.logical_errors.mean()])

    def floor(self) -> np.ndarray:
        """The same without any phase error, which is lower than Z angles can reach."""
        phases = ("cz_phases", "detuning", "zz", "spectator_phases", "pulse_phase", "measurement_phases")
        return self.truth(self.initial, self.device.with_parameters(self.device.parameters.without(*phases)))

    def play(self, peer: Peer, jobs: int) -> tuple[np.ndarray, np.ndarray]:
        """The last values, and each job's V over all its shots."""
        feedback = Feedback(self.header)
        if peer:
            feedback.law = peer(feedback.mask, seed=self.seed, weights=feedback.weights)
        played = []
        for step in range(jobs):
            estimates = self.measure(feedback.ask(), step, SHOTS)
            feedback.tell(stored(estimates.pools, COMPACT), stored(estimates.pool_errors, COMPACT))
            played.append(estimates.values.mean())
        return feedback.values, np.array(played)


def settings_of(peer: type, **grid: tuple[float, ...]) -> Iterator[partial[Any]]:
    for values in itertools.product(*grid.values()):
        yield partial(peer, **dict(zip(grid, values, strict=True)))


def finished(calls: Iterable[Callable[[], Any]]) -> list[Any]:
    """The results of those calls in which a method did not diverge so far that the chip cannot be simulated."""
    results = []
    for call in calls:
        with suppress(qfd.BackendError):
            results.append(call())
    return results


def best_setting(settings: Iterator[partial[Any]], loss: Callable[[Peer], float]) -> partial[Any]:
    return min(settings, key=lambda setting: finished([partial(loss, setting)]) or [np.inf])


def setting_text(peer: partial[Any]) -> str:
    return ", ".join(f"{name} {value:g}" for name, value in peer.keywords.items())


def one_qubit_phases(device: SimulatedDevice, size: float) -> np.ndarray:
    """An amount for each of a CZ's three phases, of which the conditional one is 0."""
    return np.tile([size, size, 0.0], (len(device.parameters.couplers), 1))


class Miscalibrated(NamedTuple):
    code: Code
    before: np.ndarray
    floor: np.ndarray

    def after(self, peer: Peer) -> np.ndarray:
        """The share of the excess detection rate that three jobs leave, and the logical error."""
        rate, logical = self.code.truth(self.code.play(peer, 3)[0])
        return np.array([(rate - self.floor[0]) / (self.before[0] - self.floor[0]), logical])


@cache
def miscalibrated(distance: int, chip: int, all_errors: bool) -> Miscalibrated:
    square = partial(SimulatedDevice, "square", chip, lattice=2 * distance - 1, all_errors=all_errors)
    sizes = one_qubit_phases(square(), PHASE_ERROR)
    device = square(cz_phases=sizes * np.random.default_rng(chip).uniform(-1, 1, sizes.shape))
    code = Code("surface", device, chip, distance=distance, rounds=5)
    return Miscalibrated(code, code.truth(code.initial), code.floor())


def calibration(distance: int, usual_chips: int, with_peers: bool, options: ChipOptions) -> None:
    cases = [miscalibrated(distance, chip, options.all_errors) for chip in range(options.count(usual_chips))]
    methods: dict[str, Peer] = {"steer": None}
    for name, peer in PEERS.items() if with_peers else ():
        grid = settings_of(peer, rate=(0.2, 0.4, 0.8), probe=(0.12, 0.24), sets=(64,))
        best = best_setting(grid, lambda setting: cases[0].after(setting)[0])
        methods[f"{name} ({setting_text(best)})"] = best
    before, floor = np.mean([(case.before, case.floor) for case in cases], axis=0)
    print(f"Distance {distance}, {len(cases)} chips, {len(cases[0].code.initial)} inputs.", end=" ")
    print(f"The detection rate is {before[0]:.4f}, and {floor[0]:.4f} at the floor.\n")
    rows = [["decoupled only", "1", "1", f"{before[1]:.4f}"], ["floor", "0", "0", f"{floor[1]:.4f}"]]
    for name, method in methods.items():
        results = finished(partial(case.after, method) for case in cases)
        left, logical = np.transpose(results)
        name += "" if len(results) == len(cases) else f", without {len(cases) - len(results)} chips where it diverged"
        rows.append([name, f"{left.mean():.3f}", f"{left.max():.3f}", f"{logical.mean():.4f}"])
    table(["after 3 jobs", "excess left", "on the worst chip", "logical error"], rows)


class Drifting:
    """A distance-3 code whose CZ phases are 0 in the first job, and then drift."""

    def __init__(self, kind: str | int, chip: int, jobs: int, all_errors: bool) -> None:
        square = partial(SimulatedDevice, "square", chip, lattice=5, all_errors=all_errors)
        sizes = one_qubit_phases(square(), DRIFT_SIZE)
        drifts = {
            "none": [],
            "random walk": [RandomWalk(sizes / 7)],
            "step": [Step(2 * sizes * np.random.default_rng(chip).uniform(-1, 1, sizes.shape), jobs // 2)],
        }
        drift = {"cz_phases": drifts[kind] if isinstance(kind, str) else [Sinusoid(sizes, kind)]}
        first = square(cz_phases=0, drift=drift).parameters.cz_phases
        self.jobs = jobs
        self.code = Code("surface", square(cz_phases=-first, drift=drift), chip, distance=3, objective="running")
        initial = self.code.initial[None]
        self.floor = self.code.measure(initial, 0, 4 * TRUE_SHOTS).values[0]
        self.frozen = np.mean([self.code.measure(initial, step, 1024).values for step in range(SETTLING_JOBS, jobs)])

    def played(self, peer: Peer) -> float:
        return float(self.code.play(peer, self.jobs)[1][SETTLING_JOBS:].mean())

    def share(self, peer: Peer) -> float:
        return float((self.frozen - self.played(peer)) / (self.frozen - self.floor))


def drift(kind: str | int, jobs: int, options: ChipOptions) -> None:
    cases = [Drifting(kind, chip, jobs, options.all_errors) for chip in range(options.count(CHIPS))]
    frozen, floor = np.mean([(case.frozen, case.floor) for case in cases], axis=0)
    print(f"Drift: {kind}, {len(cases)} chips, {jobs} jobs. V is {frozen:.4f} if frozen, {floor:.4f} at the floor.\n")
    if kind == "none":
        print(f"Steering raises V by {np.mean([case.played(None) / case.floor - 1 for case in cases]):.1%}.\n")
        return
    methods: dict[str, Peer] = {"steer": None}
    for name, peer in PEERS.items():
        best = best_setting(settings_of(peer, rate=(0.2, 0.45, 0.9), probe=(0.04, 0.08)), cases[0].played)
        methods[f"{name} ({setting_text(best)})"] = best
    rows = []
    for name, method in methods.items():
        shares = np.array(finished(partial(case.share, method) for case in cases))
        name += "" if len(shares) == len(cases) else f", without {len(cases) - len(shares)} chips where it diverged"
        rows.append([name, f"{shares.mean():.2f}", f"{shares.min():.2f}"])
    table(["method", "share of the harm removed", "on the worst chip"], rows)


def ordinary(options: ChipOptions) -> None:
    """A distance-5 repetition code on sim_boston as it is."""
    results = []
    for chip in range(options.count(CHIPS)):
        device = SimulatedDevice("boston", chip, all_errors=options.all_errors, method="wide")
        code = Code("repetition", device, chip, distance=5)
        results.append([code.truth(code.initial)[0], code.truth(code.play(None, 3)[0])[0]])
    before, after = np.mean(results, axis=0)
    print(f"On sim_boston, {len(results)} chips: the detection rate goes from {before:.4f} to {after:.4f}.\n")


PARTS = {
    "distance-5": partial(calibration, 5, CHIPS, True),
    "distance-11": partial(calibration, 11, 2, False),
    "period-25": partial(drift, 25, 65),
    "period-200": partial(drift, 200, 215),
    "random-walk": partial(drift, "random walk", 65),
    "step": partial(drift, "step", 65),
    "no-drift": partial(drift, "none", 45),
    "ordinary": ordinary,
}

if __name__ == "__main__":
    warnings.simplefilter("once")
    chosen = chip_options(__doc__, PARTS)
    print(machine(), end="\n\n")
    for part in chosen.parts:
        started = time.process_time()
        PARTS[part](chosen)
        print(f"{part} took {time.process_time() - started:.0f} CPU seconds.\n", flush=True)
