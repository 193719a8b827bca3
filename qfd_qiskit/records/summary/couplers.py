"""The table of each coupler's static ZZ, as a calibration's echoes measured it."""

import numpy as np
import pandas as pd

from qfd_qiskit.physics.static_zz import rate_from_zeta
from qfd_qiskit.records.log import RunLog
from qfd_qiskit.records.summary.schema import CouplerSummary


def with_zz_rate(table: pd.DataFrame) -> pd.DataFrame:
    """Add the conventional rate E11 − E10 − E01 + E00 beside each column of ζ."""
    names = [name for name in ("zz_hz", "sigma_zz_hz", "true_zz_hz") if name in table]
    return table.assign(**{name.replace("zz", "zz_rate"): rate_from_zeta(table[name].to_numpy()) for name in names})


def coupler_table(log: RunLog) -> pd.DataFrame | None:
    """A row for each coupler between the run's qubits, as of the last job. None if none was measured."""
    if not (log.fringes and "echoes" in log.fringes[-1]):
        return None
    pairs = np.sort(log.chip["patterns"]["couplers"])
    hertz = log.nyquist_hertz / np.pi
    phases, sigmas, _ = np.array(log.fringes[-1]["echoes"]["result"], dtype=float).T
    resolved = np.isfinite(sigmas)
    columns = {
        "qubit": pairs[:, 0],
        "partner": pairs[:, 1],
        "resolved": resolved,
        "zz_hz": np.where(resolved, hertz * phases, np.nan),
        "sigma_zz_hz": hertz * sigmas,
    }
    if "true_coupler_zz_hz" in log.facts:
        columns["true_zz_hz"] = log.facts["true_coupler_zz_hz"]
    return with_zz_rate(pd.DataFrame(columns))


def coupler_summary(table: pd.DataFrame | None) -> CouplerSummary:
    """The entries on couplers in the summary's ``calibration``."""
    if table is None:
        return {}
    unresolved = table[~table["resolved"]][["qubit", "partner"]].to_numpy().tolist()
    summary: CouplerSummary = {"couplers": len(table), "unresolved_couplers": unresolved}
    rates = table["zz_rate_hz"]
    sigmas = table["sigma_zz_rate_hz"]
    errors = (rates - table.get("true_zz_rate_hz", np.nan)).abs()
    if rates.notna().any():
        summary["median_zz_rate_hz"] = float(rates.median())
    if sigmas.notna().any():
        summary["median_sigma_zz_rate_hz"] = float(sigmas.median())
    if errors.notna().any():
        summary["median_error_zz_rate_hz"] = float(errors.median())
    return summary
