"""The angle of a gate, which is a number or depends on free parameters."""

from typing import TypeAlias

from qiskit.circuit import ParameterExpression

Angle: TypeAlias = float | ParameterExpression


def number(angle: Angle | None) -> float | None:
    """The angle's value, or None if it depends on a free parameter."""
    try:
        return None if angle is None else float(angle)
    except TypeError:
        return None
