"""Steering decoupled codes on simulated chips, beside masked SPSA and a masked policy gradient at equal shots.

For each entry, a peer's setting is searched on quadratic models that are fitted to the chips, and is then run on the
chips themselves. True values are sampled with further shots.
"""

import time
import warnings
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from local_feedback import play
from local_plants import SHOTS, Plant
from measuring import ChipOptions, chip_options, machine, table
from peer_search import PEERS, Peer, best_setting, setting_text
from qfd_backends import RandomWalk, SimulatedDevice, Sinusoid, Step
from steered_codes import Code, IndependentCode

from qfd_qiskit.steering.estimation import Estimates

CHIPS = 8
SEARCH_CHIPS = 2  # on which the settings for a calibration are searched
TRUE_SHOTS = 32_768
PHASE_ERROR = 0.2  # the largest one-qubit phase of a CZ, in radians
DRIFT_SIZE = 0.08
SETTLING_JOBS = 15
Kind = str | int  # of drift; a number is the period of a sinusoid


class Setup(NamedTuple):
    """A surface code on sim_square, or a repetition code on the independent chain."""

    distance: int
    independent: bool = False
    all_errors: bool = False

    def device(self, chip: int, **errors: Any) -> SimulatedDevice:
        side = 2 * self.distance - 1
        lattice = (1, side) if self.independent else side
        return SimulatedDevice("square", chip, lattice=lattice, all_errors=self.all_errors, **errors)

    def one_qubit_phases(self, size: float) -> np.ndarray:
        """An amount for each of a CZ's three phases, of which the conditional one is 0."""
        return np.tile([size, size, 0.0], (len(self.device(0).parameters.couplers), 1))

    def code(self, device: SimulatedDevice, chip: int, **arguments: Any) -> Code:
        if self.independent:
            return IndependentCode("repetition", device, chip, distance=self.distance, **arguments)
        return Code("surface", device, chip, distance=self.distance, **arguments)


def methods(loss: Callable[[Peer], float], rate: float, probe: float, sets: int) -> dict[str, Peer | None]:
    """By name, None for ``steer``, and each peer at its best setting."""
    found: dict[str, Peer | None] = {"steer": None}
    for name, peer in PEERS.items():
        best = best_setting(peer, loss, rate, probe, sets)
        found[f"{name} ({setting_text(best)})"] = best
    return found


def mean_text(values: np.ndarray, digits: int) -> str:
    error = values.std(ddof=1) / np.sqrt(len(values)) if len(values) > 1 else np.nan
    return f"{values.mean():.{digits}f} ± {error:.{digits}f}"


def both_rates(estimates: Estimates) -> np.ndarray:
    """The detection rate and the logical error."""
    return np.array([estimates.values[0], estimates.logical_errors.mean()])


@cache
def miscalibrated(setup: Setup, chip: int) -> Code:
    sizes = setup.one_qubit_phases(PHASE_ERROR)
    device = setup.device(chip, cz_phases=sizes * np.random.default_rng(chip).uniform(-1, 1, sizes.shape))
    return setup.code(device, chip, rounds=5 if setup.distance > 3 else 3)


@cache
def calibration_methods(setup: Setup) -> dict[str, Peer | None]:
    plants = [miscalibrated(setup, chip).fit()[1] for chip in range(SEARCH_CHIPS)]

    def loss(peer: Peer) -> float:
        return sum(play(peer, plant, seed, np.zeros(3))[0][-1] for plant in plants for seed in range(4))

    return methods(loss, rate=0.5, probe=0.2, sets=128)


def calibration(setup: Setup, true_shots: int, options: ChipOptions) -> None:
    """The peers' settings for wider codes are those of distance 5, whose checks are alike."""
    setup = setup._replace(all_errors=options.all_errors)
    codes = [miscalibrated(setup, chip) for chip in range(options.count(CHIPS))]
    before = np.array([both_rates(code.measure(code.initial[None], 0, SHOTS)) for code in codes])
    floor = np.array([both_rates(code.floor(true_shots)) for code in codes])
    print(f"Distance {setup.distance}, {len(codes)} chips, {len(codes[0].initial)} inputs.", end=" ")
    print(f"The detection rate is {before[:, 0].mean():.4f}, and {floor[:, 0].mean():.4f} at the floor.\n")
    results = {"decoupled only": before, "floor": floor}
    for name, method in calibration_methods(setup._replace(distance=min(setup.distance, 5))).items():
        truths = [code.measure(code.play(method, 3, code.initial)[0][None], 3, true_shots) for code in codes]
        results[name] = np.array([both_rates(truth) for truth in truths])
    rows = []
    for name, after in results.items():
        left = (after - floor)[:, 0] / np.mean((before - floor)[:, 0])
        rows.append([name, mean_text(left, 3), f"{left.max():.3f}", mean_text(after[:, 1], 5)])
    table(["after 3 jobs", "excess left", "on the worst chip", "logical error"], rows)


class Settled(NamedTuple):
    """A chip whose CZ gates have no one-qubit phases: its best values, V there, and its fitted model."""

    values: np.ndarray
    floor: float
    plant: Plant


@cache
def settled(setup: Setup, chip: int) -> Settled:
    code = setup.code(setup.device(chip, cz_phases=0), chip)
    values, plant = code.fit()
    return Settled(values, float(code.measure(values[None], 1, 4 * TRUE_SHOTS).values[0]), plant)


class Drifting:
    """The same chip, whose phases then drift. ``frozen`` is the mean V if the first job's best values are kept."""

    def __init__(self, setup: Setup, kind: Kind, chip: int, jobs: int) -> None:
        sizes = setup.one_qubit_phases(DRIFT_SIZE)
        drifts = {
            "none": [],
            "random walk": [RandomWalk(sizes / 7)],
            "step": [Step(2 * sizes * np.random.default_rng(chip).uniform(-1, 1, sizes.shape), jobs // 2)],
        }
        terms = drifts[kind] if isinstance(kind, str) else [Sinusoid(sizes, kind)]
        first = setup.device(chip, cz_phases=0, drift={"cz_phases": terms}).parameters.cz_phases
        device = setup.device(chip, cz_phases=0, drift={"cz_phases": [*terms, Step(-first, 0)]})
        self.code = setup.code(device, chip, objective="running")
        self.start, self.floor, self.plant = settled(setup, chip)
        self.path = self.code.cancelling_angles(jobs)
        frozen = [self.code.measure(self.start[None], step, 1024).values for step in range(SETTLING_JOBS, jobs)]
        self.frozen = float(np.mean(frozen))

    def played(self, peer: Peer | None) -> float:
        return float(self.code.play(peer, len(self.path), self.start)[1][SETTLING_JOBS:].mean())

    def modelled(self, peer: Peer) -> float:
        _, played = play(peer, self.plant, self.code.seed, self.path, np.zeros_like(self.start))
        return float(played[SETTLING_JOBS:].mean())


def drift(setup: Setup, kind: Kind, jobs: int, options: ChipOptions, with_peers: bool = True) -> None:
    setup = setup._replace(all_errors=options.all_errors)
    cases = [Drifting(setup, kind, chip, jobs) for chip in range(options.count(CHIPS))]
    frozen, floor = np.mean([(case.frozen, case.floor) for case in cases], axis=0)
    print(f"Drift: {kind}, {len(cases)} chips, {jobs} jobs. V is {frozen:.4f} if frozen, {floor:.4f} at the floor.\n")
    compared: dict[str, Peer | None] = {"steer": None}
    if with_peers:
        compared = methods(lambda peer: sum(case.modelled(peer) for case in cases), rate=0.5, probe=0.06, sets=32)
    rows = []
    for name, method in compared.items():
        played = np.array([case.played(method) for case in cases])
        rise = played - [case.floor for case in cases]
        share = mean_text(1 - rise / (frozen - floor), 3) if kind != "none" else ""
        rows.append([name, share, mean_text(100 * rise / floor, 1)])
    table(["method", "share of the harm removed", "V above the floor, %"], rows)


def short_periods(options: ChipOptions) -> None:
    for period in (6, 3):
        drift(Setup(3), period, 45, options, with_peers=False)


def ordinary(options: ChipOptions) -> None:
    """A distance-5 repetition code on sim_boston as it is."""
    results = []
    for chip in range(options.count(CHIPS)):
        device = SimulatedDevice("boston", chip, all_errors=options.all_errors, method="wide")
        code = Code("repetition", device, chip, distance=5)
        steered, _ = code.play(None, 3, code.initial)
        results.append(code.measure(np.array([code.initial, steered]), 3, 2 * TRUE_SHOTS).values)
    before, after = np.mean(results, axis=0)
    print(f"On sim_boston, {len(results)} chips: the detection rate goes from {before:.4f} to {after:.4f}.\n")


INDEPENDENT = Setup(3, independent=True)
PARTS = {
    "distance-5": partial(calibration, Setup(5), TRUE_SHOTS),
    "distance-11": partial(calibration, Setup(11), SHOTS),
    "period-25": partial(drift, Setup(3), 25, 65),
    "period-200": partial(drift, Setup(3), 200, 215),
    "random-walk": partial(drift, Setup(3), "random walk", 65),
    "step": partial(drift, Setup(3), "step", 65),
    "no-drift": partial(drift, Setup(3), "none", 45, with_peers=False),
    "short-periods": short_periods,
    "independent": partial(calibration, INDEPENDENT, 2 * SHOTS),
    "independent-drift": partial(drift, INDEPENDENT, 25, 40),
    "ordinary": ordinary,
}

if __name__ == "__main__":
    warnings.filterwarnings("ignore", "the wide method leaves out")  # as steer does for a code's probes
    chosen = chip_options(__doc__, PARTS)
    print(machine(), end="\n\n")
    for part in chosen.parts:
        started = time.process_time()
        PARTS[part](chosen)
        print(f"{part} took {time.process_time() - started:.0f} CPU seconds.\n", flush=True)
