"""The errors of a calibration's repeats, against the values that the simulation hides."""

from typing import Any

import numpy as np

from qfd_qiskit.experiment import Experiment
from qfd_qiskit.physics.space import PAULI

DETUNING_ERROR = "detuning_error_hz"
CALIBRATION_COLUMNS = (DETUNING_ERROR, "sigma_detuning_hz", "zz_error_hz")


def calibration_columns(
    experiment: Experiment, learned: dict[str, np.ndarray], facts: dict[str, Any]
) -> dict[str, Any]:
    """Each (repeats,): the rms over a lane's qubits, or None where one is not resolved.

    ``learned`` has the law's last diagnostics, and ``facts`` the backend's description.
    """
    space = experiment.space
    tau = experiment.loop.tau
    hold = facts.get("hold_seconds") or experiment.settings.device.hold_seconds or np.nan
    if experiment.units.time and not facts.get("layout"):
        hertz = 2 / experiment.units.size("Hz")
    else:
        hertz = tau / (np.pi * hold)
    drift = sum(length * piece for length, piece in experiment.plant.pieces(0, experiment.loop.steps)) / tau
    system = np.asarray(drift)[: space.dimension, : space.dimension]

    def error(sites: tuple[int, ...], hidden: float) -> np.ndarray:
        name = " ".join(f"Z{site}" for site in sites)
        operator = np.eye(space.dimension)
        for site in sites:
            operator = operator @ space.on_site(PAULI["Z"], site)
        injected = np.trace(operator @ system).real / space.dimension
        return np.asarray(hertz * (learned[f"drift_{name}"] - injected) - hidden + 0 * learned[f"sigma_drift_{name}"])

    sites = range(space.sites)
    hidden = facts.get("true_detuning_hz", [0.0] * space.sites)
    values = [[error((site,), hidden[site]) for site in sites], [hertz * learned[f"sigma_drift_Z{s}"] for s in sites]]
    values += [[error((0, 1), facts.get("true_zz_hz", [0.0])[0])]] if space.sites == 2 else []
    rms = (np.sqrt(np.mean(np.square(each), axis=0)) for each in values)
    missing = np.array(None)
    return {name: np.where(np.isnan(each), missing, each) for name, each in zip(CALIBRATION_COLUMNS, rms, strict=False)}
