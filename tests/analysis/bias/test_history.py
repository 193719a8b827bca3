"""The moving average that the stages share."""

import numpy as np
import pandas as pd

from qfd_qiskit.analysis.bias.history import moving_average


def test_the_moving_average_is_centred_and_shorter_at_the_ends():
    values = np.arange(24.0).reshape(12, 2) ** 2
    assert np.allclose(moving_average(values, 2), pd.DataFrame(values).rolling(5, center=True, min_periods=1).mean())
