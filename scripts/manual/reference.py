"""Write the reference tables of the manual from the code. Each goes between its markers in docs/reference/."""

import ast
import inspect
import re
import tomllib
from collections.abc import Iterable, Iterator, Sequence
from importlib import import_module
from itertools import chain, pairwise
from pathlib import Path
from typing import Any

from qfd_backends.device.billing import size
from typer.main import get_command

from qfd_qiskit import limits
from qfd_qiskit.cli import app
from qfd_qiskit.examples import bundled, bundled_job_studies
from qfd_qiskit.experiment.circuit_input.preparation import MAX_ROUTED_QUBITS
from qfd_qiskit.experiment.settings import schema

ROOT = Path(__file__).resolve().parents[2]
_BLOCK = re.compile(r"(<!-- generated: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def _paths(module: str, names: str) -> list[str]:
    return [f"{module}.{name}" for name in names.split()]


API_SECTIONS = {
    "Your own circuit": _paths(
        "qfd_qiskit", "steer Steering SteeringResult tune Tuning TuningResult certify CertificationResult Compensation"
    ),
    "Primitives": _paths("qfd_qiskit.tuning.primitives", "estimator.TunedEstimator sampler.TunedSampler"),
    "Runs": [
        *_paths("qfd_qiskit", "Experiment load_experiment check plan run iterate resume load_result Result Step"),
        "qfd_qiskit.runs.run.Run",
        "qfd_qiskit.diagnosis.findings.Finding",
    ],
    "Studies": _paths("qfd_qiskit", "study resume_study load_study StudyResult"),
    "Controllers": _paths(
        "qfd_qiskit",
        "make_controller save_controller restore_controller Controller Problem RevisingController HorizonProblem "
        "Sequences LocalFeedback",
    ),
    "The simulated chip": _paths(
        "qfd_backends.device.simulation.chip",
        "device.SimulatedDevice device.Fidelity parameters.ChipParameters drift.RandomWalk drift.Sinusoid drift.Step",
    ),
    "Backend plug-ins": _paths("qfd_qiskit.backend", "Backend Context Job Outcome Truth Workload"),
    "Errors": _paths("qfd_qiskit", "QfdError InputError BackendError StorageError QfdWarning"),
}
_OTHER_LIMITS = {
    "Qubits that a transpiled preparation circuit acts on": MAX_ROUTED_QUBITS,
    "IBM: circuits times shots in a job": size.MAX_EXECUTIONS,
    "IBM: QPU seconds in a job": size.MAX_SECONDS,
    "IBM: control instructions on one qubit in a job": size.MAX_CONTROL,
    "IBM: two-qubit gates in a circuit": size.MAX_TWO_QUBIT,
    "IBM: `sx` gates in a circuit": size.MAX_SX,
    "IBM: `rz` gates in a circuit": size.MAX_RZ,
    "IBM: single bits that a job feeds into `if_test`; or 300 words of 60 bits": size.MAX_BROADCASTS,
    "IBM: bytes in a job, as its staff have stated; the plan's figure is a rough estimate": size.MAX_BYTES,
}


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = ["| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |" for row in (header, *rows)]
    return "\n".join([lines[0], "|" + "---|" * len(header), *lines[1:]])


def _descriptions(module_or_class: Any) -> dict[str, str]:
    """The text under each assignment in the source."""
    tree: Any = ast.parse(inspect.getsource(module_or_class))
    body = tree.body[0].body if inspect.isclass(module_or_class) else tree.body
    return {
        ast.unparse(getattr(first, "target", None) or first.targets[0]): " ".join(second.value.value.split())
        for first, second in pairwise(body)
        if isinstance(first, ast.Assign | ast.AnnAssign) and isinstance(second, ast.Expr)
    }


def _keys(table: str) -> str:
    def default(field: Any) -> str:
        if field.is_required():
            return "required"
        text = (
            f"{field.default:g}" if isinstance(field.default, float) else str(field.default).replace("False", "false")
        )
        return "" if field.default in (None, [], {}) else f"`{text}`"

    model = getattr(schema, f"{table.title()}Table")
    text = _descriptions(model)
    rows = [(f"`{key}`", default(field), text[key]) for key, field in model.model_fields.items()]
    return _table(["key", "default", "meaning"], rows)


def _limits() -> str:
    ours = {text.removesuffix("."): getattr(limits, name) for name, text in _descriptions(limits).items()}
    return _table(["quantity", "at most"], [(text, f"{value:,.0f}") for text, value in (ours | _OTHER_LIMITS).items()])


def _text(help_text: str) -> str:
    """Markdown would take ``<device>`` for a tag."""
    return re.sub(r"(?<!`)\w*<\w+>", r"`\g<0>`", " ".join(help_text.split()))


def _commands() -> Iterator[tuple[str, Any]]:
    group: Any = get_command(app)
    yield from group.commands.items()


def _command_rows() -> Iterator[list[str]]:
    for name, command in _commands():
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        usage = [each.metavar if each.required else f"[{each.metavar}]" for each in arguments]
        meanings = [_text(each.help) + f" The default is `{each.default}`." * bool(each.default) for each in arguments]
        yield [f"`{' '.join(['qfd', name, *usage])}`", _text(command.help), " ".join(meanings)]


def _option_rows() -> list[list[str]]:
    users: dict[tuple[str, str], list[str]] = {}
    for name, command in _commands():
        for option in (each for each in command.params if each.param_type_name == "option" and not each.hidden):
            value = "" if option.is_flag else f" {(option.metavar or 'VALUE').replace('|', '/')}"
            users.setdefault((f"`{', '.join(option.opts)}{value}`", _text(option.help)), []).append(name)
    return [[flag, text, ", ".join(names)] for (flag, text), names in sorted(users.items())]


def _api_rows() -> Iterator[list[str]]:
    for path in chain(*API_SECTIONS.values()):
        module, _, name = path.rpartition(".")
        summary = (inspect.getdoc(getattr(import_module(module), name)) or "").split("\n\n")[0]
        yield [f"`{name}`", " ".join(summary.split()).replace("``", "`")]


def blocks() -> dict[str, str]:
    files = bundled() | bundled_job_studies()
    examples = [(f"`{name}`", tomllib.loads(path.read_text("utf-8"))["title"]) for name, path in files.items()]
    return {table: _keys(table) for table in schema.TABLES} | {
        "limits": _limits(),
        "commands": _table(["command", "purpose", "argument"], _command_rows()),
        "options": _table(["option", "meaning", "commands"], _option_rows()),
        "examples": _table(["name", "content"], sorted(examples)),
        "api": _table(["name", "purpose"], _api_rows()),
    }


def pages() -> dict[Path, str]:
    """What each reference page should contain."""
    tables = blocks()
    return {
        page: _BLOCK.sub(lambda match: f"{match[1]}\n{tables[match[2]]}\n\n{match[3]}", page.read_text("utf-8"))
        for page in sorted((ROOT / "docs" / "reference").glob("*.md"))
    }


if __name__ == "__main__":
    for page, text in pages().items():
        page.write_text(text, encoding="utf-8")
