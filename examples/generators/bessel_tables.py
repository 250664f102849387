"""Write pdegp_jax/special/_tables.py: polynomial fits to the Bessel functions, from mpmath.

Each fit interpolates at Chebyshev nodes of t in [-1, 1] in 50-digit arithmetic and is stored in
powers of t, highest first. Run as ``python examples/generators/bessel_tables.py``.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import mpmath as mp

SPLIT = 8
TOLERANCE = 2e-16
TARGET = Path(__file__).parents[2] / "pdegp_jax" / "special" / "_tables.py"
COMMENTS = {
    "NEAR_J": "J_{n} below SPLIT.",
    "NEAR_Y": "The regular part of Y_{n} below SPLIT.",
    "FAR_P": "Hankel's P of order {n}, from SPLIT on.",
    "FAR_Q": "Hankel's Q of order {n}, times x, from SPLIT on.",
}

HEADER = f'''"""Fits to the Bessel functions, written by examples/generators/bessel_tables.py.

Each table holds the coefficients in t, highest power first.

Below SPLIT, with t = 2 (x / SPLIT)² - 1:
    J_n = xⁿ NEAR_Jn,    Y_n = (2/π) (ln(x) J_n - n / x) + xⁿ NEAR_Yn
From SPLIT on, with t = 2 (SPLIT / x)² - 1 and χ = x - (2n + 1) π/4:
    J_n + i Y_n = √(2 / πx) (FAR_Pn + i FAR_Qn / x) exp(iχ)
"""

# The x at which the fits change from the series form to the asymptotic form.
SPLIT = {SPLIT:.1f}
'''


def near_j(order: int, t: mp.mpf) -> mp.mpf:
    x = SPLIT * mp.sqrt((t + 1) / 2)
    return mp.besselj(order, x) / x**order


def near_y(order: int, t: mp.mpf) -> mp.mpf:
    x = SPLIT * mp.sqrt((t + 1) / 2)
    singular = 2 / mp.pi * (mp.log(x) * mp.besselj(order, x) - order / x)
    return (mp.bessely(order, x) - singular) / x**order


def far(part: Callable[[mp.mpc, mp.mpf], mp.mpf], order: int, t: mp.mpf) -> mp.mpf:
    x = SPLIT / mp.sqrt((t + 1) / 2)
    wave = mp.sqrt(2 / (mp.pi * x)) * mp.expj(x - (2 * order + 1) * mp.pi / 4)
    return part(mp.mpc(mp.besselj(order, x), mp.bessely(order, x)) / wave, x)


def shortest_fit(function: Callable[[mp.mpf], mp.mpf]) -> list[float]:
    for count in range(8, 40):
        nodes = [mp.cospi(mp.mpf(2 * i + 1) / (2 * count)) for i in range(count)]
        powers = mp.matrix([[t**p for p in range(count)] for t in nodes])
        fit = mp.lu_solve(powers, mp.matrix([function(t) for t in nodes]))
        between = [mp.cospi((i + mp.mpf("0.01")) / count) for i in range(count)]
        between.append(mp.mpf("1e-9") - 1)
        errors = [sum(c * t**p for p, c in enumerate(fit)) - function(t) for t in between]
        if max(map(abs, errors)) < TOLERANCE:
            return [float(c) for c in fit][::-1]
    raise RuntimeError("no polynomial of degree below 40 meets the tolerance")


def main() -> None:
    mp.mp.dps = 50
    families = {
        "NEAR_J": near_j,
        "NEAR_Y": near_y,
        "FAR_P": partial(far, lambda ratio, x: ratio.real),
        "FAR_Q": partial(far, lambda ratio, x: ratio.imag * x),
    }
    text = HEADER
    for name, family in families.items():
        for order in (0, 1):
            rows = "".join(f"    {c!r},\n" for c in shortest_fit(partial(family, order)))
            text += f"\n# {COMMENTS[name].format(n=order)}\n{name}{order} = (\n{rows})\n"
    TARGET.write_text(text.replace("e+", "e"), encoding="utf-8")


if __name__ == "__main__":
    main()
