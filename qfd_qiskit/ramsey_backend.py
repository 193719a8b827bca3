"""What a backend adds to its contract to calibrate a chip qubit by qubit, with the static ZZ of its couplers.

A backend class offers one through the class method ``for_calibration(experiment, context)``. Its ``measure`` probes
each qubit while its neighbours are in |0⟩, and returns each lane's counts as if its qubits had been probed together.
The outcome's ``info`` has "fringes", with the "times" of each qubit's circuits, and with couplers also "echoes", with
their "times", "values" and "shots". Times are in holds.
"""

from abc import ABC, abstractmethod

import numpy as np


class RamseyBackend(ABC):
    """The further methods of a backend that measures Ramsey and echo fringes."""

    @property
    @abstractmethod
    def couplers(self) -> np.ndarray:
        """(couplers, 2): the two qubits of each, numbered lane by lane."""

    @abstractmethod
    def circuit_count(self, probes: int) -> int:
        """The circuits of a job in which each qubit and each coupler has this many probes."""

    @abstractmethod
    def schedule_echoes(self, step: int, lengths: np.ndarray, phases: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Set the lengths (probes,) and phases (couplers, probes) of a job's echoes, and return those that apply.

        If the job was scheduled before a resume, it keeps the earlier ones.
        """
