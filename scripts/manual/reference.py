"""Write the reference tables of the manual from the code. Each goes between its markers in docs/reference/."""

import ast
import inspect
import re
import textwrap
from collections.abc import Iterable, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

from pydantic.fields import FieldInfo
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
    "Primitives": _paths("qfd_qiskit", "TunedEstimator TunedSampler"),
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
_IBM_LIMITS = {
    "Circuits times shots in a job": size.MAX_EXECUTIONS,
    "QPU seconds in a job": size.MAX_SECONDS,
    "Control instructions on one qubit in a job": size.MAX_CONTROL,
    "Two-qubit gates in a circuit": size.MAX_TWO_QUBIT,
    "`sx` gates in a circuit": size.MAX_SX,
    "`rz` gates in a circuit": size.MAX_RZ,
    "Single bits that a job feeds into `if_test`; or 300 words of 60 bits": size.MAX_BROADCASTS,
    "Bytes in a job, as IBM's staff have stated; a plan estimates them roughly": size.MAX_BYTES,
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


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    if field.default in (None, [], {}):
        return ""
    text = f"{field.default:g}" if isinstance(field.default, float) else str(field.default)
    return f"`{text.replace('False', 'false')}`"


def _keys(table: str) -> str:
    model = getattr(schema, f"{table.title()}Table")
    text = _descriptions(model)
    rows = [(f"`{key}`", _default(field), text[key]) for key, field in model.model_fields.items()]
    return _table(["key", "default", "meaning"], rows)


def _limits(values: dict[str, float]) -> str:
    return _table(["quantity", "at most"], [(text, f"{value:,.0f}") for text, value in values.items()])


def _own_limits() -> dict[str, float]:
    values = {text.removesuffix("."): vars(limits)[name] for name, text in _descriptions(limits).items()}
    return values | {"Qubits that a transpiled preparation circuit acts on": MAX_ROUTED_QUBITS}


def _text(help_text: str) -> str:
    """Markdown would take ``<device>`` for a tag."""
    return re.sub(r"(?<!`)\w*<\w+>", r"`\g<0>`", " ".join(help_text.split()))


def _names(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def _wrapped(text: str, indent: str = "") -> str:
    return textwrap.fill(text, width=120, subsequent_indent=indent, break_on_hyphens=False)


def _commands() -> dict[str, Any]:
    group: Any = get_command(app)
    return dict(group.commands)


def _command_table() -> str:
    rows = []
    for name, command in _commands().items():
        arguments = [parameter for parameter in command.params if parameter.param_type_name == "argument"]
        usage = [argument.metavar if argument.required else f"[{argument.metavar}]" for argument in arguments]
        rows.append([f"`{' '.join(['qfd', name, *usage])}`", _text(command.help)])
    return _table(["command", "purpose"], rows)


def _option_item(option: Any) -> str:
    usage = ", ".join(option.opts)
    if not option.is_flag:
        usage += f" {option.metavar}"
    return _wrapped(f"- `{usage}`: {_text(option.help)}", indent="  ")


def _options() -> str:
    """Each option once, under the commands that share it. ``plan`` lists only those that no other command has."""
    options = [
        (name, parameter)
        for name, command in _commands().items()
        for parameter in command.params
        if parameter.param_type_name == "option" and not parameter.hidden
    ]
    outside_plan = {option.opts[0] for name, option in options if name != "plan"}
    commands_by_item: dict[str, list[str]] = {}
    for name, option in options:
        if name != "plan" or option.opts[0] not in outside_plan:
            commands_by_item.setdefault(_option_item(option), []).append(name)
    items_by_commands: dict[tuple[str, ...], list[str]] = {}
    for item, commands in sorted(commands_by_item.items()):
        items_by_commands.setdefault(tuple(commands), []).append(item)
    order = list(_commands())
    groups = sorted(items_by_commands, key=lambda group: (-len(group), order.index(group[0])))
    return "\n\n".join(f"For {_names(group)}:\n\n" + "\n".join(items_by_commands[group]) for group in groups)


def _api_table() -> str:
    rows = [(title, _names(path.rpartition(".")[2] for path in paths)) for title, paths in API_SECTIONS.items()]
    return _table(["subject", "names"], rows)


def blocks() -> dict[str, str]:
    examples = sorted(bundled() | bundled_job_studies())
    return {table: _keys(table) for table in schema.TABLES} | {
        "limits": _limits(_own_limits()),
        "ibm_limits": _limits(_IBM_LIMITS),
        "commands": _command_table(),
        "options": _options(),
        "examples": _wrapped(_names(examples)),
        "api": _api_table(),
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
