"""What a user must know about the circuits of a run on a device, for warnings and for the summary."""

from typing import Any

from qiskit.transpiler import Target

from qfd_backends.device.comparison import compare_with_plain_circuit
from qfd_backends.device.compilation.lane import Lane
from qfd_backends.device.placement.layout import Layout
from qfd_qiskit.circuits.targets import couplers_of
from qfd_qiskit.circuits.timeline import FEEDFORWARD_SECONDS
from qfd_qiskit.errors import as_sentence
from qfd_qiskit.experiment import Experiment

_MAX_LISTED = 5


def neighbouring_qubits(target: Target, layout: Layout) -> str:
    """The couplers that join two lanes, as text. It is empty if there are none."""
    lane = {qubit: index for index, qubits in enumerate(layout) for qubit in qubits}
    pairs = [f"{a}-{b}" for a, b in couplers_of(target) if a in lane and b in lane and lane[a] != lane[b]]
    return ", ".join(pairs[:_MAX_LISTED]) + ", ..." * (len(pairs) > _MAX_LISTED)


def crosstalk(pairs: str) -> str:
    return (
        f"some lanes are neighbours (qubits {pairs}), so on a real chip static ZZ shifts and splits their frequencies, "
        "and the standard errors do not allow for that; take fewer lanes, or a device.layout with gaps"
    )


def measuring_gates(lane: Lane) -> str | None:
    """A warning if V is measured through two-qubit gates."""
    if not (gates := max(block.resources.two_qubit for block in lane.basis_changes)):
        return None
    return (
        f"V is measured through {gates} two-qubit gate{'s' * (gates > 1)}, so it contains their errors, and a small V "
        "may belong to a state that is not the target; to measure with one-qubit gates alone, list Pauli strings, such "
        "as the target's stabilizers, in observable.terms"
    )


def describe_lanes(lanes: list[Lane], experiment: Experiment) -> tuple[dict[str, Any], list[str]]:
    """The summary's entries and notes on how the holds were compiled."""
    facts: dict[str, Any] = {}
    notes = [as_sentence(message)] if (message := measuring_gates(lanes[0])) else []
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
        notes.append(
            f"Holds use a product formula; the whole history is within {error:.2g} of exact, in operator norm."
        )
    if comparison := compare_with_plain_circuit(lanes[0], experiment):
        facts["plain_circuit"] = comparison[0]
        notes.append(comparison[1])
    return facts, notes
