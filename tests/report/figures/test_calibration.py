"""The figures of a calibration."""

from types import SimpleNamespace

import numpy as np
import pandas as pd

from qfd_qiskit.report.figures.calibration import calibration_figures


def test_a_chip_that_is_a_line_has_room_for_its_qubits():
    table = pd.DataFrame({"qubit": [0, 1], "detuning_hz": [100.0, -200.0]})
    log = SimpleNamespace(chip={"qubits": 3, "couplers": [[0, 1], [1, 2]]}, fringes=())
    figure = calibration_figures(table, None, table, log)["chip"]()
    assert np.ptp(figure.axes[0].get_ylim()) > 1
