"""Draw docs/figures/drift.png: ``steer`` keeps a repetition code calibrated on a drifting simulated chip."""

import io
from pathlib import Path
from typing import NamedTuple

import numpy as np
import stim
from matplotlib.figure import Figure
from PIL import Image
from qfd_backends import SimulatedDevice, Sinusoid
from qiskit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2

import qfd_qiskit as qfd

PATH = Path(__file__).resolve().parents[2] / "docs" / "figures" / "drift.png"
CODE = stim.Circuit.generated("repetition_code:memory", distance=3, rounds=3)
JOBS = 80
CALIBRATION_JOBS = 3  # after which the frozen circuit keeps its values
SHOTS = 8192
SEED = 1
BLUE = "#0072b2"
ORANGE = "#d55e00"


class Curves(NamedTuple):
    """Each is (jobs,): two phases in radians, and three detection rates."""

    hidden: np.ndarray
    subtracted: np.ndarray
    decoupled: np.ndarray
    frozen: np.ndarray
    steered: np.ndarray


def new_chip() -> SimulatedDevice:
    drift = {"cz_phases": Sinusoid(0.15, period=40)}
    return SimulatedDevice("square", lattice=3, cz_phases=0.1, drift=drift, method="wide", seed=SEED)


def steer(steps: int) -> qfd.SteeringResult:
    return qfd.steer(CODE, new_chip(), decouple=True, objective="running", steps=steps, shots_per_job=SHOTS, seed=SEED)


def detection_rates(circuits: list[QuantumCircuit]) -> np.ndarray:
    """(jobs, circuits) V of fixed circuits under the drift that the steering met."""
    sampler = BackendSamplerV2(backend=new_chip())
    converter = CODE.compile_m2d_converter()
    rates = np.zeros((JOBS, len(circuits)))
    for job in range(JOBS):
        for column, pub in enumerate(sampler.run(circuits, shots=SHOTS).result()):
            bits = pub.data.c.to_bool_array(order="little")
            rates[job, column] = converter.convert(measurements=bits, append_observables=False).mean()
    return rates


def hidden_phase(circuit: QuantumCircuit, ancilla: int) -> np.ndarray:
    """(jobs,) the true phase that an ancilla collects from the CZ gates of one round."""
    gates = [gate for gate in circuit.data if gate.name == "cz"]
    pairs = {tuple(sorted(circuit.find_bit(qubit).index for qubit in gate.qubits)) for gate in gates}
    chip = new_chip()
    phases = np.zeros(JOBS)
    for job in range(JOBS):
        chip.jobs = job
        for pair, cz_phases in zip(chip.parameters.couplers, chip.parameters.cz_phases, strict=True):
            if pair in pairs and ancilla in pair:
                phases[job] += cz_phases[pair.index(ancilla)]
    return phases


def measure() -> Curves:
    result = steer(JOBS)
    decoupled, frozen = detection_rates([result.baseline, steer(CALIBRATION_JOBS).circuit]).T
    name = next(iter(result.values))
    ancilla = int(name.removeprefix("z").partition("_")[0])
    paths = {line.get_label(): line.get_ydata() for line in result.figures()["inputs"].axes[0].lines}
    steered = result.trace["V_all"].to_numpy()
    return Curves(hidden_phase(result.baseline, ancilla), -paths[name][:JOBS], decoupled, frozen, steered[:JOBS])


def draw(curves: Curves) -> Figure:
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    figure.suptitle("Feedback follows a drift: a repetition code on a simulated chip")
    upper, lower = figure.subplots(2, sharex=True)
    upper.plot(curves.hidden, color="black", label="hidden CZ phase of one ancilla")
    upper.plot(curves.subtracted, "o", color=BLUE, markersize=3.5, label="phase that feedback subtracts")
    upper.set_ylabel("phase (rad)")
    upper.margins(y=0.1)
    lower.plot(100 * curves.decoupled, color="0.55", linestyle="--", label="decoupling alone")
    later_jobs = np.arange(CALIBRATION_JOBS, JOBS)
    lower.plot(later_jobs, 100 * curves.frozen[later_jobs], color=ORANGE, label="calibrated once")
    lower.plot(100 * curves.steered, color=BLUE, linewidth=2, label="feedback, probes included")
    lower.set(xlabel=f"job ({SHOTS} shots each)", ylabel="detection rate V (%)", xlim=(-1, JOBS), ylim=(0, None))
    for axes in (upper, lower):
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(loc="lower left", bbox_to_anchor=(0, 0.98), ncols=3, frameon=False, borderaxespad=0)
    return figure


def main() -> None:
    rendered = io.BytesIO()
    draw(measure()).savefig(rendered, dpi=200)
    Image.open(rendered).convert("RGB").quantize(128).save(PATH, optimize=True)  # a palette makes the file small


if __name__ == "__main__":
    main()
