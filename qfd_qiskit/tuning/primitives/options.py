"""Reading IBM's options for its primitives, and refusing those under which a compensation would be wrong."""

from collections.abc import Mapping
from typing import TypeVar

from pydantic import ValidationError
from qiskit_ibm_runtime.options_models import EstimatorOptions, SamplerOptions

from qfd_qiskit.errors import InputError, format_value, warn

OptionsT = TypeVar("OptionsT", EstimatorOptions, SamplerOptions)


def read_options(given: object, options_class: type[OptionsT]) -> OptionsT:
    """An options object is kept as it is, so that later changes to it apply."""
    if isinstance(given, options_class):
        return given
    if given is not None and not isinstance(given, Mapping):
        expected = f"qiskit_ibm_runtime.options_models.{options_class.__name__}"
        raise InputError(f"options must be a dict or a {expected}, got {format_value(given)}")
    try:
        return options_class.model_validate(dict(given or {}))
    except ValidationError as error:
        first = error.errors()[0]
        name = ".".join(map(str, first["loc"]))
        raise InputError(f"IBM's client does not accept the option {name}: {first['msg']}") from None


def _refuse_learned_noise(options: EstimatorOptions) -> None:
    resilience = options.resilience
    extrapolates = options.resilience_level == 2 if resilience.zne_mitigation is None else resilience.zne_mitigation
    if resilience.pec_mitigation or (extrapolates and resilience.zne.amplifier == "pea"):
        raise InputError(
            'resilience.pec_mitigation and resilience.zne.amplifier = "pea" are not supported: their noise model is '
            "learned without the corrections, so it would count errors that are gone; use gate folding"
        )


def supported_options(options: OptionsT) -> OptionsT:
    """A copy of the options for one job. It leaves alone the unused qubits, whose ZZ was not measured."""
    if isinstance(options, EstimatorOptions):
        _refuse_learned_noise(options)
    if not options.execution.init_qubits:
        raise InputError("execution.init_qubits = False is not supported: the corrections are for a start in |0…0⟩")
    if options.twirling.strategy == "all":
        raise InputError(
            'twirling.strategy = "all" is not supported: it drives qubits that the circuit does not use; take '
            '"active-circuit"'
        )
    own = options.model_copy(deep=True)
    decoupling = own.dynamical_decoupling
    if decoupling.enable and not decoupling.skip_reset_qubits:
        if "skip_reset_qubits" in decoupling.model_fields_set:
            warn("dynamical_decoupling.skip_reset_qubits is set to True, so that the unused qubits stay in |0⟩")
        decoupling.skip_reset_qubits = True
    return own
