"""The summary's energy as labelled lines and a table of text."""

import math
from typing import Any

_EXACT_DIGITS = 6  # of the spectrum's width, for an energy that has no standard error


def display_unit(summary: dict[str, Any]) -> tuple[float, str]:
    """The factor from the trace's energies to the displayed ones, and their unit, which is empty for a bare H."""
    energy = summary["energy"]
    if "hz_per_unit" not in energy:
        return 1.0, ""
    return energy["hz_per_unit"] / energy["frequency_hz"], energy["frequency"]


def _format(value: float, sigma: float | None, summary: dict[str, Any], shows_sigma: bool = True) -> str:
    """An energy to two digits of its standard error, or else finely enough for the spectrum's width and its gap."""
    energy, (factor, unit) = summary["energy"], display_unit(summary)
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
    energy, lanes = summary["energy"], len(summary.get("lanes", []))
    value, ratio = f"{energy_text(energy, summary)} measured", f"{energy['approximation_ratio']:.4f} measured"
    if energy["true"] is not None:
        value += f", {_format(energy['true'], None, summary)} true"
        ratio += f", {energy['approximation_ratio_true']:.4f} true"
    remarks = ["at the last step" + f", as the mean of {lanes} lanes" * bool(lanes)]
    if energy["sigma"]:
        remarks.append("± is the standard error")
    elif energy["sigma"] is None:
        remarks.append("too few counts for a standard error")
    if "low" in energy and energy["sigma"] != 0:
        remarks.append(f"95% interval {_interval_text(energy, summary)}")
    ground = f"{_format(energy['ground'], None, summary)} by exact diagonalisation"
    ground += f", {energy['degeneracy']}-fold degenerate" * (energy["degeneracy"] > 1)
    if (population := energy["ground_population"]) is not None:
        ground += f"; true population {population:.4g}"
    settings = f"measured in {energy['settings']} setting{'s' * (energy['settings'] > 1)}"
    tau = f"{energy['tau']:.4g} {summary.get('units', {}).get('time', '')}".rstrip()
    return [
        ("Energy", f"{value} ({'; '.join(remarks)})"),
        ("Ground energy", ground),
        ("Approx. ratio", f"{ratio} (1 − V, or (E_max − E)/(E_max − E_min))"),
        ("Hamiltonian", settings),
        ("Holds", f"{energy['holds']}; τ = {tau}"),
    ]


def bit_string_rows(summary: dict[str, Any]) -> dict[str, list[list[str]]]:
    rows = [
        [each["bits"], _format(each["energy"], None, summary), f"{each['frequency']:.3g}"]
        for each in summary.get("energy", {}).get("bit_strings", [])
    ]
    header = ["bits", "energy", "frequency at the last step"]
    return {"Best bit strings measured (qubit 0 is rightmost)": [header, *rows]} if rows else {}
