"""The errors of a calibration's repeats, against the values that the simulation hides."""

from typing import Final

import numpy as np

from qfd_qiskit.experiment import Experiment
from qfd_qiskit.physics.space import PAULI
from qfd_qiskit.plans import DeviceFacts

DETUNING_ERROR: Final = "detuning_error_hz"
DETUNING_COLUMNS = (DETUNING_ERROR, "sigma_detuning_hz")
CALIBRATION_COLUMNS = (*DETUNING_COLUMNS, "zz_error_hz")


def _rms(values: list[np.ndarray]) -> np.ndarray:
    """Over the qubits, with None in place of NaN."""
    rms = np.sqrt(np.mean(np.square(values), axis=0))
    return np.where(np.isnan(rms), np.array(None), rms)


def calibration_columns(
    experiment: Experiment, last: int, learned: dict[str, np.ndarray], facts: DeviceFacts
) -> dict[str, np.ndarray]:
    """Each (repeats,): the rms over a lane's qubits, or None where one is not resolved.

    ``learned`` has the law's diagnostics after the ``last`` step, and ``facts`` the backend's description.
    """
    space = experiment.space
    tau = experiment.loop.tau
    hold = facts.get("hold_seconds") or experiment.settings.device.hold_seconds or np.nan
    if experiment.units.time and not facts.get("layout"):
        hertz = 2 / experiment.units.size("Hz")
    else:
        hertz = tau / (np.pi * hold)
    drift = sum(length * piece for length, piece in experiment.plant.pieces(0, last)) / tau
    system = np.asarray(drift)[: space.dimension, : space.dimension]

    def error(sites: tuple[int, ...], hidden: float) -> np.ndarray:
        name = " ".join(f"Z{site}" for site in sites)
        operator = np.eye(space.dimension)
        for site in sites:
            operator = operator @ space.on_site(PAULI["Z"], site)
        injected = np.trace(operator @ system).real / space.dimension
        errors = hertz * (learned[f"drift_{name}"] - injected) - hidden
        return np.where(np.isfinite(learned[f"sigma_drift_{name}"]), errors, np.nan)

    sites = range(space.sites)
    hidden = facts.get("true_detuning_hz", [0.0] * space.sites)
    columns = {
        DETUNING_ERROR: _rms([error((site,), hidden[site]) for site in sites]),
        "sigma_detuning_hz": _rms([hertz * learned[f"sigma_drift_Z{site}"] for site in sites]),
    }
    if space.sites == 2:
        hidden_zz = facts.get("true_zz_hz", [0.0])[0]
        columns["zz_error_hz"] = _rms([error((0, 1), hidden_zz)])
    return columns
