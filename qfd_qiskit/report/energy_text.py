"""The summary's energy as labelled lines and a table of text."""

import math

from qfd_qiskit.records.summary.schema import EnergySummary, RunSummary
from qfd_qiskit.report.layout import Lines, Tables
from qfd_qiskit.report.number_text import round_like, round_to_error

_EXACT_DIGITS = 6  # of the spectrum's width, for an energy that has no standard error


def display_unit(summary: RunSummary) -> tuple[float, str]:
    """The factor from the trace's energies to the displayed ones, and their unit, which is empty for a bare H."""
    energy = summary["energy"]
    if "hz_per_unit" not in energy:
        return 1.0, ""
    return energy["hz_per_unit"] / energy["frequency_hz"], energy["frequency"]


def _width(energy: EnergySummary) -> float:
    """The difference between the energies at which V is 1 and 0."""
    lowest, highest = energy.get("range") or (energy["ground"] or 0.0, energy["highest"] or 0.0)
    return highest - lowest


def format_energy(value: float, sigma: float | None, summary: RunSummary, shows_sigma: bool = True) -> str:
    """An energy to two digits of its standard error, or else finely enough for the spectrum's width and its gap."""
    energy = summary["energy"]
    factor, unit = display_unit(summary)
    exact = min(_width(energy) * 10.0 ** (1 - _EXACT_DIGITS), energy.get("gap", math.inf) / 10)
    resolution = sigma / 10 if sigma else exact
    decimals = -math.floor(math.log10(resolution * factor))
    if sigma:
        decimals = max(decimals, 0)
        text = f"{value * factor:z.{decimals}f}"
        if shows_sigma:
            text += f" ± {sigma * factor:.{decimals}f}"
    else:
        text = f"{round(value * factor, decimals):z.15g}"
    return f"{text} {unit}".rstrip()


def energy_text(entry: EnergySummary, summary: RunSummary) -> str:
    """The measured energy of a run or a lane."""
    return format_energy(entry["value"], entry["sigma"], summary)


def _interval_text(energy: EnergySummary, summary: RunSummary) -> str:
    low = format_energy(energy["low"], energy["sigma"], summary, shows_sigma=False)
    high = format_energy(energy["high"], energy["sigma"], summary, shows_sigma=False)
    return f"{low} to {high}"


def measured_and_true(summary: RunSummary) -> str:
    """The run's measured energy, and the true one if that is known."""
    energy = summary["energy"]
    text = f"{energy_text(energy, summary)} measured"
    if energy["true"] is not None:
        text += f", {format_energy(energy['true'], energy['sigma'], summary, shows_sigma=False)} true"
    return text


def ratio_text(summary: RunSummary) -> str:
    """The same for the approximation ratio, of a run that has one."""
    energy = summary["energy"]
    assert energy["approximation_ratio"] is not None
    error = (energy["sigma"] or 0) / _width(energy)
    text = f"{round_to_error(energy['approximation_ratio'], error)} measured"
    if energy["approximation_ratio_true"] is not None:
        text += f", {round_like(energy['approximation_ratio_true'], error)} true"
    return text


def energy_lines(summary: RunSummary) -> Lines:
    energy = summary["energy"]
    lanes = len(summary.get("lanes", []))
    assert energy["ground"] is not None
    remarks = [f"at the last step, as the mean of {lanes} lanes" if lanes else "at the last step"]
    if energy["sigma"] is None:
        remarks.append("too few counts for a standard error")
    if "low" in energy and energy["sigma"] != 0:
        remarks.append(f"95% interval {_interval_text(energy, summary)}")
    ground = f"{format_energy(energy['ground'], None, summary)} by exact diagonalisation"
    if energy["degeneracy"] > 1:
        ground += f", {energy['degeneracy']}-fold degenerate"
    population = energy["ground_population"]
    if population is not None:
        ground += f"; its true population at the last step is {population:.3g}"
    bases = "bases" if energy["settings"] > 1 else "basis"
    settings = f"the terms of H are measured in {energy['settings']} {bases}"
    tau = f"{energy['tau']:.4g}"
    if "units" in summary:
        tau += f" {summary['units']['time']}"
    return [
        ("Energy", f"{measured_and_true(summary)} ({'; '.join(remarks)})"),
        ("Ground energy", ground),
        ("Approx. ratio", f"{ratio_text(summary)}, defined as (E_max − E)/(E_max − E_min)"),
        ("Measurement", settings),
        ("Evolution", f"each hold lasts τ = {tau}, under {energy['holds']}"),
    ]


def bit_string_rows(summary: RunSummary) -> Tables:
    strings = summary.get("energy", {}).get("bit_strings", [])
    rarest = min((string["frequency"] for string in strings if string["frequency"]), default=1.0)
    decimals = min(max(-math.floor(math.log10(100 * rarest)), 1), 4)  # so that the rarest does not read as 0
    rows = []
    for string in strings:
        share = f"{string['frequency']:.{decimals}%}"
        rows.append([string["bits"], format_energy(string["energy"], None, summary), share])
    header = ["bits", "energy", "share of shots at the last step"]
    return {"Best bit strings measured (qubit 0 is rightmost)": [header, *rows]} if rows else {}
