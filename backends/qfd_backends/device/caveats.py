"""What a user must know about the circuits of a run on a device, for warnings and for the summary."""

from qiskit.transpiler import Target

from qfd_backends.device.billing.size import JobSize
from qfd_backends.device.comparison import compare_with_plain_circuit
from qfd_backends.device.compilation.base_lane import BaseLane
from qfd_backends.device.placement.layout import Layout
from qfd_qiskit.circuits.targets import couplers_of
from qfd_qiskit.circuits.timeline import FEEDFORWARD_SECONDS
from qfd_qiskit.errors import as_sentence
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.plans import DeviceFacts

_MAX_LISTED = 5


def neighbouring_qubits(target: Target, layout: Layout) -> str:
    """The couplers that join two lanes, as text. It is empty if there are none."""
    lane = {qubit: index for index, qubits in enumerate(layout) for qubit in qubits}
    pairs = [f"{a}-{b}" for a, b in couplers_of(target) if a in lane and b in lane and lane[a] != lane[b]]
    if len(pairs) > _MAX_LISTED:
        pairs = [*pairs[:_MAX_LISTED], "..."]
    return ", ".join(pairs)


def crosstalk(pairs: str) -> str:
    return (
        f"some lanes are neighbours (qubits {pairs}), so on a real chip static ZZ shifts and splits their frequencies, "
        "and the standard errors do not allow for that; take fewer lanes, or a device.layout with gaps"
    )


def measuring_gates(lane: BaseLane) -> str | None:
    """A warning if V is measured through two-qubit gates."""
    gates = max(block.resources.two_qubit for block in lane.basis_changes)
    if not gates:
        return None
    noun = "gates" if gates > 1 else "gate"
    return (
        f"V is measured through {gates} two-qubit {noun}, so it contains their errors, and a small V "
        "may belong to a state that is not the target; to measure with one-qubit gates alone, list Pauli strings, such "
        "as the target's stabilizers, in observable.terms"
    )


def long_circuits(size: JobSize, lanes: list[BaseLane], experiment: Experiment) -> str | None:
    """A warning if the circuits last at least half of T2, unless the experiment intends that."""
    if experiment.calibrates:  # a calibration needs circuits as long as T2
        return None
    durations = size.circuits.seconds.max(axis=1)
    duration, lane = max(zip(durations, lanes, strict=True), key=lambda pair: pair[0] / pair[1].isa.t2)
    t2 = lane.isa.t2
    correction = experiment.correction  # its purpose is to outlast T2
    if duration < t2 / 2 or (correction and correction.rounds(experiment.loop.steps)):
        return None
    if experiment.revises:
        remedy = "take shorter holds or a shorter loop.horizon"
    elif experiment.wide:
        remedy = "take fewer steps or shorter holds"
    else:
        remedy = "take fewer steps or shorter holds, or set loop.horizon to keep the depth constant"
    return (
        f"circuits last {duration * 1e6:.3g} µs, against a T2 of {t2 * 1e6:.3g} µs on a qubit in use, so V "
        f"shows decoherence more than control; {remedy}"
    )


def describe_lanes(lanes: list[BaseLane], experiment: Experiment) -> tuple[DeviceFacts, list[str]]:
    """The summary's entries and notes on how the holds were compiled."""
    facts: DeviceFacts = {}
    notes = []
    if message := measuring_gates(lanes[0]):
        notes.append(as_sentence(message))
    if experiment.settings.device.history == "fused":
        notes.append(
            "The history was fused into one gate, so the device only prepared and measured each state: "
            "its own drift and noise did not build up."
        )
    if (delay := lanes[0].delay_seconds) is not None:
        facts["hold_seconds"] = delay
        longest = max(lane.longest_hold for lane in lanes)
        notes.append(
            f"Each hold is a delay of {delay * 1e6:.6g} µs and then gates, up to {longest * 1e6:.6g} µs in all."
        )
    if lengths := [lane.rounds.round.resources.seconds for lane in lanes if lane.rounds]:
        facts["correction_seconds"] = max(lengths)
        notes.append(
            f"Each correction lasts up to {max(lengths) * 1e6:.3g} µs, with {FEEDFORWARD_SECONDS * 1e9:g} ns "
            "assumed for feed-forward. A detuning acts meanwhile too, so the bias is no measure of it."
        )
    if (spacer := lanes[0].spacer_seconds) is not None:
        notes.append(f"Each hold has a delay of {spacer * 1e9:.3g} ns, so that twirling does not merge holds.")
    if error := max(lane.product_error for lane in lanes):
        facts["product_error"] = error
        measure = "as an estimate of the angle on any qubit" if experiment.wide else "in operator norm"
        notes.append(f"Holds use a product formula; the whole history is within {error:.2g} of exact, {measure}.")
    if comparison := compare_with_plain_circuit(lanes[0], experiment):
        figures, note = comparison
        facts["plain_circuit"] = figures
        notes.append(note)
    return facts, notes
