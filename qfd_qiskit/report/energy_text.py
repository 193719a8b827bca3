"""The summary's energy as labelled lines and a table of text."""

import math
from typing import Any

from qfd_qiskit.report.number_text import round_like, round_to_error

_EXACT_DIGITS = 6  # of the spectrum's width, for an energy that has no standard error


def display_unit(summary: dict[str, Any]) -> tuple[float, str]:
    """The factor from the trace's energies to the displayed ones, and their unit, which is empty for a bare H."""
    energy = summary["energy"]
    if "hz_per_unit" not in energy:
        return 1.0, ""
    return energy["hz_per_unit"] / energy["frequency_hz"], energy["frequency"]


def _format(value: float, sigma: float | None, summary: dict[str, Any], shows_sigma: bool = True) -> str:
    """An energy to two digits of its standard error, or else finely enough for the spectrum's width and its gap."""
    energy = summary["energy"]
    (factor, unit) = display_unit(summary)
    exact = min((energy["highest"] - energy["ground"]) * 10.0 ** (1 - _EXACT_DIGITS), energy["gap"] / 10)
    resolution = sigma / 10 if sigma else exact
    decimals = -math.floor(math.log10(resolution * factor))
    if sigma:
        text = f"{value * factor:z.{max(decimals, 0)}f}" + f" ± {sigma * factor:.{max(decimals, 0)}f}" * shows_sigma
    else:
        text = f"{round(value * factor, decimals):z.15g}"
    return f"{text} {unit}".rstrip()


def energy_text(entry: dict[str, Any], summary: dict[str, Any]) -> str:
    """The measured energy of a run or a lane."""
    return _format(entry["value"], entry["sigma"], summary)


def _interval_text(energy: dict[str, Any], summary: dict[str, Any]) -> str:
    return " to ".join(_format(energy[end], energy["sigma"], summary, shows_sigma=False) for end in ("low", "high"))


def energy_lines(summary: dict[str, Any]) -> list[tuple[str, str]]:
    energy = summary["energy"]
    lanes = len(summary.get("lanes", []))
    ratio_error = (energy["sigma"] or 0) / (energy["highest"] - energy["ground"])
    value = f"{energy_text(energy, summary)} measured"
    ratio = f"{round_to_error(energy['approximation_ratio'], ratio_error)} measured"
    if energy["true"] is not None:
        value += f", {_format(energy['true'], energy['sigma'], summary, shows_sigma=False)} true"
        ratio += f", {round_like(energy['approximation_ratio_true'], ratio_error)} true"
    remarks = ["at the last step" + f", as the mean of {lanes} lanes" * bool(lanes)]
    if energy["sigma"] is None:
        remarks.append("too few counts for a standard error")
    if "low" in energy and energy["sigma"] != 0:
        remarks.append(f"95% interval {_interval_text(energy, summary)}")
    ground = f"{_format(energy['ground'], None, summary)} by exact diagonalisation"
    ground += f", {energy['degeneracy']}-fold degenerate" * (energy["degeneracy"] > 1)
    if (population := energy["ground_population"]) is not None:
        ground += f"; its true population at the last step is {population:.3g}"
    settings = f"the terms of H are measured in {energy['settings']} bas{'es' if energy['settings'] > 1 else 'is'}"
    tau = f"{energy['tau']:.4g} {summary.get('units', {}).get('time', '')}".rstrip()
    return [
        ("Energy", f"{value} ({'; '.join(remarks)})"),
        ("Ground energy", ground),
        ("Approx. ratio", f"{ratio}, defined as (E_max − E)/(E_max − E_min)"),
        ("Measurement", settings),
        ("Evolution", f"each hold lasts τ = {tau}, under {energy['holds']}"),
    ]


def bit_string_rows(summary: dict[str, Any]) -> dict[str, list[list[str]]]:
    strings = summary.get("energy", {}).get("bit_strings", [])
    rarest = min((each["frequency"] for each in strings if each["frequency"]), default=1.0)
    decimals = min(max(-math.floor(math.log10(100 * rarest)), 1), 4)  # so that the rarest does not read as 0
    rows = [
        [each["bits"], _format(each["energy"], None, summary), f"{each['frequency']:.{decimals}%}"] for each in strings
    ]
    header = ["bits", "energy", "share of shots at the last step"]
    return {"Best bit strings measured (qubit 0 is rightmost)": [header, *rows]} if rows else {}
