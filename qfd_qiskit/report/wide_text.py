"""A wide run's results and methods as labelled lines."""

import numpy as np

from qfd_qiskit.errors import format_names
from qfd_qiskit.plans import SimulationFacts
from qfd_qiskit.records.summary.bias_wording import identifiable_biases
from qfd_qiskit.records.summary.schema import RunSummary, lane_outcomes
from qfd_qiskit.report.energy_text import format_energy, measured_and_true, ratio_text
from qfd_qiskit.report.estimate_text import displayed, frequency_unit, tail_text
from qfd_qiskit.report.layout import Lines
from qfd_qiskit.report.number_text import counted

_SOURCES = {"exact": "exact", "given": "observable.optimum", "bound": "a bound"}
_NEGLIGIBLE_TRUNCATION = 1e-6  # a discarded weight that no practical number of shots resolves


def _energy_lines(summary: RunSummary) -> Lines:
    energy = summary["energy"]
    lowest, highest = energy["range"]
    lowest_is, highest_is = energy["range_is"]
    span = (
        f"from {format_energy(lowest, None, summary)} ({_SOURCES[lowest_is]}) "
        f"to {format_energy(highest, None, summary)} ({_SOURCES[highest_is]})"
    )
    if energy["approximation_ratio"] is None:
        ratio = f"not reported without observable.optimum; V is scaled {span}"
    else:
        ratio = f"{ratio_text(summary)}, with energies {span}"
    lines = [("Energy", f"{measured_and_true(summary)}, at the last step"), ("Approx. ratio", ratio)]
    if "random" in energy:
        best = format_energy(energy["bit_strings"][0]["energy"], None, summary)
        guessed = format_energy(energy["random"]["best_energy"], None, summary)
        samples = energy["random"]["samples"]
        lines.append(("Best sample", f"energy {best} in {samples:,} shots; as many random tries gave {guessed}"))
    return lines


def _bias_text(summary: RunSummary) -> str | None:
    unit, size = frequency_unit(summary)
    entries = [entry for lane in lane_outcomes(summary) for entry in identifiable_biases(lane).values()]
    shown = [displayed(entry, size) for entry in entries if entry["sigma"] is not None]
    if not shown:
        return None
    suffix = f" {unit}" if "hz" in entries[0] else ""
    controls = counted(len(shown) // len(lane_outcomes(summary)), "control")
    text = (
        f"learned for {controls}, with a median standard error of {np.median([bias.sigma or 0 for bias in shown]):.2g}"
    )
    errors = [bias.value - bias.true for bias in shown if bias.value is not None and bias.true is not None]
    if errors:
        return f"{text}{suffix}; the rms error is {np.sqrt(np.mean(np.square(errors))):.2g}{suffix}"
    return text + suffix


def _target_lines(summary: RunSummary) -> Lines:
    checks = summary["checks"]
    worst = f"{checks['worst']} failed most at the last step, in {checks['worst_rate']:.2g} of the shots"
    lines = [("Tail V", tail_text(summary))]
    if checks["worst_rate"] > 0:
        lines.append(("Checks", f"V is the mean failure rate of {counted(checks['count'], 'check')}; {worst}"))
    else:
        lines.append(("Checks", f"V is the mean failure rate of {counted(checks['count'], 'check')}"))
    if bias := _bias_text(summary):
        lines.append(("Bias", bias))
    return lines


def result_lines(summary: RunSummary) -> Lines:
    """What follows the verdict."""
    lines = _energy_lines(summary) if "energy" in summary else _target_lines(summary)
    if approximations := _approximations(summary.get("simulation", {})):
        lines.append(("Simulation", approximations))
    return lines


def _approximations(simulation: SimulationFacts) -> str:
    parts = []
    if "truncation" in simulation:
        parts.append(
            f"a matrix product state with a bond dimension of up to {simulation['bond_dimension']}, whose truncation "
            f"discarded a weight of {simulation['truncation']:.1g}"
        )
    if "trajectories" in simulation:
        parts.append(
            f"{simulation['trajectories']} quantum trajectories, which all shots share, so the last V has a further "
            f"standard error of {simulation['trajectory_error']:.1g}"
        )
    return "; ".join(parts)


def short_approximations(simulation: SimulationFacts) -> str:
    """The errors of the simulation that the standard errors leave out."""
    parts = []
    if simulation.get("truncation", 0) > _NEGLIGIBLE_TRUNCATION:
        parts.append(f"the matrix product state discarded a weight of {simulation['truncation']:.1g}")
    if "trajectories" in simulation:
        count = simulation["trajectories"]
        parts.append(f"{count} quantum trajectories add a standard error of {simulation['trajectory_error']:.1g} to V")
    return "; ".join(parts)


def method_lines(summary: RunSummary) -> Lines:
    lines = []
    if "energy" in summary:
        energy = summary["energy"]
        lines.append(("Evolution", f"each hold lasts τ = {energy['tau']:.4g}, under {energy['holds']}"))
    if "simulation" in summary:
        simulation = summary["simulation"]
        text = (
            f"a second-order product formula of up to {counted(simulation['trotter_steps'], 'Trotter step')}, which "
            f"misses the exact hold by up to about {simulation['trotter_error']:.1g} rad on any qubit"
        )
        lines.append(("Holds", text))
    biases = lane_outcomes(summary)[0].get("bias", {})
    if names := [name for name, entry in biases.items() if "withheld" in entry]:
        text = f"the bias of {format_names(names)}, which do not change V at the target, or act there as others do"
        lines.append(("Not identifiable", text))
    return lines
