"""A plan as labelled lines of text."""

from rich.filesize import decimal

from qfd_qiskit.plans import Plan
from qfd_qiskit.report.layout import Lines
from qfd_qiskit.report.number_text import counted, duration_text, round_like
from qfd_qiskit.report.summary_text import correction_text
from qfd_qiskit.report.usage_text import units_text


def _backend_text(plan: Plan) -> str:
    name = plan.get("device", plan["backend"])
    return f"{name}, {plan['lanes']} lanes" if plan["lanes"] > 1 else name


def _jobs_text(plan: Plan) -> str:
    shots = plan["shots_per_circuit"]
    sampling = "with exact probabilities" if shots == "exact" else f"× {shots:,} shots"
    size = "of" if plan["jobs"] == 1 else "each of"
    if "verification" in plan:
        size += " up to"
    return f"{plan['jobs']:,}, {size} {plan['circuits_per_job']:,} circuits {sampling}"


def _fidelity_text(plan: Plan) -> str:
    return (
        f"about {plan['expected_fidelity']:.2f} is expected from the device's published error rates, without "
        f"coherent errors. It will be measured to about ±{plan['fidelity_sigma']:.1g}."
    )


def _correction_text(plan: Plan) -> str:
    text = f"{correction_text(plan['correction'])}; up to {plan['rounds']:,} rounds in a circuit"
    if "branches" in plan:
        text += f", and {plan['branches']:,} branches in a job"
    if "broadcasts" in plan:
        text += f", which need {plan['broadcasts']:,} broadcasts"
    return text


def _device_lines(plan: Plan) -> Lines:
    least = f"{plan['least_qpu_seconds']:,.1f} to " if "least_qpu_seconds" in plan else ""
    microseconds = round_like(plan["circuit_seconds"] * 1e6, None, 3)
    lines = [
        ("Qubits", "  ".join(",".join(map(str, lane)) for lane in plan["layout"])),
        ("Depth", f"up to {plan['depth']:,}; the longest circuit lasts {microseconds} µs"),
        ("Upload", f"about {decimal(plan['payload_bytes'], precision=0)} for the largest job"),
        ("QPU seconds", f"about {least}{plan['qpu_seconds']:,.1f}"),
    ]
    if "resource_units" in plan:
        lines.append(("Resource units", f"about {units_text(plan['resource_units'])}"))
    lines.append(("IBM Open Plan", f"this uses {plan['open_plan_share']:.0%} of its 10 minutes per 28 days"))
    lines.append(("Wall time", f"at least {duration_text(plan['least_wall_seconds'])}, plus the time in the queue"))
    return lines


def plan_lines(plan: Plan) -> Lines:
    is_exact = plan["shots_per_circuit"] == "exact"
    lines = [
        ("Backend", _backend_text(plan)),
        ("Jobs", _jobs_text(plan)),
        ("Shots", "none, as V is exact" if is_exact else f"{plan['shots_total']:,} in total"),
    ]
    if "kind" in plan:
        lines.insert(0, ("Plan", plan["kind"]))
    if "horizon" in plan:
        lines.insert(1, ("Horizon", f"a sequence of {plan['horizon']} holds (intervals of constant input)"))
    if "instance" in plan:
        lines.insert(1, ("Instance", plan["instance"]))
    if "inputs" in plan:
        lines.append(("Steering", f"{counted(plan['inputs'], 'input')} and {counted(plan['checks'], 'check')}"))
    if "fidelity_sigma" in plan:
        lines.append(("Fidelity", _fidelity_text(plan)))
    if "correction" in plan:
        lines.append(("Correction", _correction_text(plan)))
    if "wall_seconds" in plan:
        duration = duration_text(plan["wall_seconds"])
        lines.append(("Time", f"about {duration} on this machine, because each job repeats all earlier steps"))
    if "qpu_seconds" in plan:
        lines += _device_lines(plan)
    return lines + [("Note", note) for note in plan.get("notes", [])]
