"""The terms that a report explains to a reader who has not seen the manual."""

import re

from qfd_qiskit.report.layout import Lines

_TERMS = {  # the pattern by which each is found, and its meaning
    "±": ("±", "One standard error."),
    "law": (r"\blaws?\b", "The control law: the rule that chooses the next inputs from the measured V."),
    "step": (r"\bsteps?\b", "One round of feedback: a job measures V, and the controller updates its inputs."),
    "hold": (r"\bholds?\b", "A time interval of length τ in which the control inputs are constant."),
    "lane": (r"\blanes?\b", "One of several independent feedback loops that run in the same jobs."),
    "tail": (r"\b[Tt]ail\b", "The second half of a run, which leaves out the approach to the target."),
    "drift": (r"\b[Dd]rift\b", "The part of the Hamiltonian that is not controlled. The controller is not told it."),
    "bias": (r"\b[Bb]ias\b", "The constant control input that cancels the drift's effect on the target state."),
    "baseline": (r"\bbaseline\b", "The circuit in the device's gates, without the corrections."),
    "proxy": (r"\bproxy\b", "A test circuit with the two-qubit gates and timing of yours, whose ideal state is known."),
    "stabilizer": (r"\bstabilizers?\b", "A Pauli measurement whose result is certain in the ideal state: a check."),
    "resolved": (r"\bresolved\b", "The data determine the value, with no competing fit."),
    "contrast": (r"\bcontrast\b", "The amplitude of a fringe at zero delay. It is 1 with perfect gates and readout."),
    "line splitting": ("line splitting", "The gap between two frequencies of one qubit, seen as a beat in its fringe."),
    "true": (r"\btrue\b", "Known only in a simulation, and shown for comparison. No controller or fit sees it."),
}


def terms_in(text: str) -> Lines:
    return [(term, meaning) for term, (pattern, meaning) in _TERMS.items() if re.search(pattern, text)]
