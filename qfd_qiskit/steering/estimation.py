"""One job of a steering: from parameter sets to pubs, and from their bits to estimates of the checks and of V."""

import math
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from scipy.sparse import csr_array

from qfd_qiskit.circuits.templates import setting_names, template
from qfd_qiskit.circuits.timeline import without_final_measurements
from qfd_qiskit.execution import Pub
from qfd_qiskit.seeds import Seeds, Stream
from qfd_qiskit.steering.measurements import Cost, cache_sized_parts, measurement_of
from qfd_qiskit.steering.records import Sample, SteeringHeader, TemplateRecord


class Estimates(NamedTuple):
    """For each parameter set. A pool's value is the weighted mean of its checks."""

    pools: np.ndarray  # (sets, pools)
    pool_errors: np.ndarray  # their standard errors
    values: np.ndarray  # (sets,) V
    variances: np.ndarray
    logical_errors: np.ndarray | None  # (sets, shots)

    def sample(self, sets: np.ndarray | slice) -> Sample:
        """The mean over some of the sets."""
        values = self.values[sets]
        sigma = math.sqrt(self.variances[sets].sum()) / len(values)
        sample: Sample = {"V": {"value": float(values.mean()), "sigma": sigma}}
        if self.logical_errors is not None:
            errors = self.logical_errors[sets]
            sample["logical"] = {"errors": int(errors.sum()), "shots": errors.size}
        return sample


def pool_weights(header: SteeringHeader) -> np.ndarray:
    """(pools,) the weight of each in V."""
    count = len(header["pool_inputs"])
    return np.sum([np.bincount(record["pools"], record["weights"], count) for record in header["templates"]], axis=0)


class _Template:
    """One of the user's circuits as it is run."""

    def __init__(
        self, record: TemplateRecord, circuit: QuantumCircuit, inputs: list[str], weights: np.ndarray, cost: Cost | None
    ) -> None:
        self.measurement = measurement_of(record["measurement"], cost)
        body = without_final_measurements(circuit) if record["measured"] else circuit
        self.circuit = template(body, record["prepared"], record["measured"])
        names = [*inputs, *setting_names(len(record["prepared"]) + len(record["measured"]))]
        column = {name: position for position, name in enumerate(names)}
        self.columns = np.array([column[parameter.name] for parameter in self.circuit.parameters], int)
        pools = np.array(record["pools"])
        shares = np.divide(record["weights"], weights[pools], out=np.zeros(len(pools)), where=weights[pools] > 0)
        self.pooling = csr_array((shares, (pools, np.arange(len(pools)))), shape=(len(weights), len(pools)))


class Estimator:
    def __init__(self, header: SteeringHeader, circuits: list[QuantumCircuit], cost: Cost | None) -> None:
        self._weights = pool_weights(header)
        self._offset = sum(record["offset"] for record in header["templates"])
        self._seeds = Seeds(header["seed"])
        self._templates = [
            _Template(record, circuit, header["inputs"], self._weights, cost)
            for record, circuit in zip(header["templates"], circuits, strict=True)
        ]

    @property
    def circuits_per_set(self) -> int:
        return sum(entry.measurement.settings for entry in self._templates)

    def _generator(self, step: int) -> np.random.Generator:
        _, random = next(self._seeds.generators(Stream.SETTINGS, step))
        return random

    def pubs(self, step: int, sets: np.ndarray) -> list[Pub]:
        """For the values (sets, inputs)."""
        random = self._generator(step)
        pubs = []
        for entry in self._templates:
            measurement = entry.measurement
            rows = np.hstack([sets.repeat(measurement.settings, axis=0), measurement.angles(len(sets), random)])
            pubs.append(Pub(entry.circuit, rows.take(entry.columns, axis=1)))
        return pubs

    def estimates(self, step: int, bits: list[np.ndarray], decodes: bool = True) -> Estimates:
        """From the bits of those pubs. The checks of one shot may fail together, so V has its own variance."""
        random = self._generator(step)
        sets = len(bits[0]) // self._templates[0].measurement.settings
        means = np.zeros((sets, len(self._weights)))
        pool_variances = np.zeros_like(means)
        variances = np.zeros(sets)
        logical_errors = None
        for entry, rows in zip(self._templates, bits, strict=True):
            by_setting = rows.reshape(sets, entry.measurement.settings, *rows.shape[1:])
            for checks, values, shots_per_sample in entry.measurement.samples(by_setting, random):
                count = values.shape[2]
                pooling = entry.pooling[:, checks]
                pools = np.flatnonzero(np.diff(pooling.indptr))
                pooling = pooling[pools]
                for part in cache_sized_parts(sets, means.itemsize * len(checks) * count):
                    own = values[:, part]
                    side_by_side = own.reshape(len(checks), own.shape[1] * count)
                    pooled = (pooling @ side_by_side / shots_per_sample).reshape(len(pools), *own.shape[1:])
                    pool_means = pooled.mean(axis=2)
                    pooled -= pool_means[..., None]
                    deviations = np.tensordot(self._weights[pools], pooled, 1)
                    means[part, pools] += pool_means.T
                    pool_variances[part, pools] += np.vecdot(pooled, pooled).T / (count * (count - 1))
                    variances[part] += np.vecdot(deviations, deviations) / (count * (count - 1))
            logical_errors = entry.measurement.logical_errors(by_setting) if decodes else None
        totals = self._offset + means @ self._weights
        return Estimates(means, np.sqrt(pool_variances), totals, variances, logical_errors)
