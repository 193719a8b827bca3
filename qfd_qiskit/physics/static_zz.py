"""The one convention for static ZZ, and the conversion to that of released keys and columns.

All code works with the ZZ rate χ = E11 − E10 − E01 + E00 in hertz, so H/2π = χ·n₁·n₂ with n = |1⟩⟨1|. With Z = 1 − 2n,
that is the term (π/2)·χ·ZZ in H, and a shift of each qubit's detuning by −χ/2.

``disturbance.zz``, the columns that end in ``zz_hz`` and the journal's true values give ζ in H = πζ·ZZ instead. It is
converted where those are read or written.
"""

from typing import TypeVar

import numpy as np

Hertz = TypeVar("Hertz", float, np.ndarray)


def rate_from_zeta(zeta: Hertz) -> Hertz:
    return 2 * zeta


def zeta_from_rate(rate: Hertz) -> Hertz:
    return rate / 2
