"""The law of a steering, on the inputs that reach a check, kept in step with the journal."""

from collections.abc import Iterable

import numpy as np
from scipy.sparse import csr_array

from qfd_qiskit.controllers.local import LocalFeedback
from qfd_qiskit.controllers.local.peers import MaskedPeer
from qfd_qiskit.errors import warn
from qfd_qiskit.packing import COMPACT, PRECISE, restored
from qfd_qiskit.seeds import Seeds, Stream
from qfd_qiskit.steering.baselines import BASELINES
from qfd_qiskit.steering.estimation import pool_weights
from qfd_qiskit.steering.records import SteeringHeader, SteeringStep

_LARGEST_PROBE = 0.35  # radians. An angle is periodic, so a probe with little effect must not keep growing
_SAME_VALUES = 1e-3  # in units of the first probe


class Feedback:
    """Its methods have all the inputs and all the pools. ``mask`` and ``weights`` have only those that the law sees."""

    def __init__(self, header: SteeringHeader) -> None:
        self._header = header
        self._initial = np.array(header["initial"])
        pool_inputs = header["pool_inputs"]
        columns = np.array([position for inputs in pool_inputs for position in inputs], dtype=int)
        starts = np.cumsum([0, *map(len, pool_inputs)])
        mask = csr_array((np.ones(len(columns)), columns, starts), shape=(len(pool_inputs), len(self._initial)))
        self._pools = np.flatnonzero(np.diff(starts))
        self._inputs = np.unique(columns)
        self.mask = mask[self._pools][:, self._inputs]
        self.weights = pool_weights(header)[self._pools]
        self._probe = np.array(header["probe"])[self._inputs]
        self.law = self._new_law(self._initial)

    def _new_law(self, values: np.ndarray) -> LocalFeedback | MaskedPeer:
        header = self._header
        seed = Seeds(header["seed"]).integer(Stream.CONTROLLER, 0)
        if baseline := header.get("baseline"):
            settings = {"probe": self._probe, "seed": seed, "weights": self.weights} | baseline["settings"]
            return BASELINES[baseline["name"]](self.mask, values[self._inputs], **settings)
        radians = header.get("radians_per_unit", 1.0 if header["added_inputs"] else 0.0)
        return LocalFeedback(
            self.mask,
            values[self._inputs],
            self._probe,
            seed,
            objective=header["objective"],
            weights=self.weights,
            probabilities=header["are_probabilities"],
            max_probe=np.maximum(_LARGEST_PROBE / radians, self._probe) if radians else None,
        )

    def _on_all_inputs(self, own: np.ndarray, others: np.ndarray | float) -> np.ndarray:
        result = np.array(np.broadcast_to(others, (*own.shape[:-1], len(self._initial))))
        result[..., self._inputs] = own
        return result

    @property
    def values(self) -> np.ndarray:
        return self._on_all_inputs(self.law.values, self._initial)

    @property
    def sigmas(self) -> np.ndarray:
        return self._on_all_inputs(self.law.sigma, np.nan)

    @property
    def probes(self) -> np.ndarray:
        return self._on_all_inputs(self.law.probe, np.inf)

    def ask(self) -> np.ndarray:
        return self._on_all_inputs(self.law.ask(), self._initial)

    def tell(self, stored_rates: str, stored_errors: str) -> None:
        """The law gets the estimates as the journal keeps them, so that a replay repeats it exactly."""
        pools = len(self._header["pool_inputs"])
        rates = restored(stored_rates, COMPACT).reshape(-1, pools)
        errors = restored(stored_errors, COMPACT).reshape(-1, pools)
        self.law.ask()
        self.law.tell(rates[:, self._pools], errors[:, self._pools])

    def _repeats(self, step: SteeringStep) -> bool:
        if len(restored(step["rates"], COMPACT)) != len(self.law.ask()) * len(self._header["pool_inputs"]):
            return False
        self.tell(step["rates"], step["errors"])
        deviations = (self.values - restored(step["values"], PRECISE))[self._inputs]
        return bool((np.abs(deviations) < _SAME_VALUES * self._probe).all())

    def replay(self, steps: Iterable[SteeringStep]) -> None:
        """Catch up with the journal. Where this law would have chosen otherwise, it starts afresh from there."""
        restarted = False
        for step in steps:
            if "rates" in step and not self._repeats(step):
                self.law = self._new_law(restored(step["values"], PRECISE))
                restarted = True
        if restarted:
            warn("the law does not repeat the steps in the journal, so it starts afresh from their last values")
