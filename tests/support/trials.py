"""A cache of the verdict's trial simulations.

The verdict on a short run simulates 300 steps, which takes longer than the run. Hundreds of tests run the same few
examples, and a trial has a fixed seed, so each process needs to simulate it only once.
"""

import pickle
from dataclasses import replace
from types import SimpleNamespace

from qfd_qiskit.diagnosis.trial import _simulate_costs

_costs = {}


def cached_costs(experiment, law, steps, *arguments):
    """``_simulate_costs``, which is given only what is in the cache's key, and so cannot depend on anything else."""
    plant = experiment.plant
    inputs = SimpleNamespace(
        plant=replace(plant, drift=replace(plant.drift, seed=None), jumps=None, readout=None),
        problem=experiment.problem,
        u_max=experiment.u_max,
        target=replace(experiment.target, known_preparation=None),
        observable=SimpleNamespace(cost=experiment.observable.cost),
        settings=SimpleNamespace(
            disturbance=SimpleNamespace(bounded_error=experiment.settings.disturbance.bounded_error)
        ),
        law_options={law: experiment.law_options(law)}.get,
    )
    key = pickle.dumps((inputs, law, arguments))
    if len(_costs.get(key, [])) <= steps:  # a shorter trial is the start of a longer one
        _costs[key] = _simulate_costs(inputs, law, steps, *arguments)
    return _costs[key][: steps + 1].copy()
