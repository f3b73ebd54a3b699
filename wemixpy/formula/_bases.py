"""Transforms that learn from the fit's rows: scalings, polynomials and splines.

Each takes finite numbers, and keeps what it learnt in `_state`, as formulaic's transforms do.
"""

from typing import Any

import numpy as np

from .. import _limits
from .._arrays import FloatArray
from ._formulaic import THEIR_TRANSFORMS, transform_columns
from ._values import Basis, Function, Memory, Operand, as_numbers, combine


def transformed(name: str, x: Operand, *arguments: Any, **keywords: Any) -> Basis | FloatArray:
    """The columns of BASES[name] for x, with the user's arguments.

    It sees only the finite rows; one that is missing or infinite stays so.
    """
    x = as_numbers(x)
    # A scaling gives one column. The others give about as many as their degree or df, which may be
    # the first unnamed argument, so those are held to a limit before anything is built.
    if name not in ("scale", "center", "standardize"):
        most = _limits.DEGREE if name == "poly" else _limits.FIXED_COLUMNS
        for width in (*arguments[:1], keywords.get("degree", 0), keywords.get("df", 0)):
            if np.ndim(width):
                raise ValueError("it takes one column, and then a number")
            if width is not None and width > most:
                raise ValueError(f"its degree is past the limit of {most}")
    known = np.isfinite(x)
    found = transform_columns(BASES[name](x[known], *arguments, **keywords))

    def filled(values: FloatArray) -> FloatArray:
        """One column on all the rows, from its `values` on the finite ones."""
        full = np.where(np.isinf(x), x, np.nan)
        full[known] = values
        return full

    return {k: filled(v) for k, v in found.items()} if isinstance(found, dict) else filled(found)


def _poly(
    x: FloatArray, degree: int = 1, raw: bool = False, *, simple: bool = False, _state: Memory
) -> Operand:
    """Polynomials of x from degree 1 to `degree`: orthogonal over the fit's rows, or `raw` powers.

    x is standardized first. That leaves the orthogonal polynomials as they are, and keeps their
    norms from overflowing or losing digits.

    formulaic computes them. `simple` is accepted because R has it, and changes nothing.
    """
    if not isinstance(degree, int) or degree < 1:
        raise ValueError("its degree must be a whole number, at least 1")
    if not raw:
        if "origin" not in _state:
            if degree >= len(np.unique(x)):
                raise ValueError("its degree must be less than the number of distinct values")
            _state.update(origin=x.mean(), unit=x.std())
        x = (x - _state["origin"]) / _state["unit"]
    return THEIR_TRANSFORMS["poly"](x, degree, raw, _state=_state)


def _bs(
    x: FloatArray,
    df: int | None = None,
    knots: Operand = None,
    degree: int = 3,
    include_intercept: bool = False,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    extrapolation: str | None = None,
    *,
    intercept: bool = False,
    Boundary_knots: list[float] | None = None,
    _state: Memory,
) -> Basis:
    """The B-spline basis of x (de Boor 1978), with R's arguments or formulaic's.

    It has degree + inner knots columns, and one more with the intercept. The outer polynomials go
    on past the boundary, unless `extrapolation` says otherwise. A knot on or past the boundary adds
    a column of zeros.
    """
    if extrapolation not in (None, "extend", "raise", "clip", "na", "zero"):
        raise ValueError("extrapolation must be 'extend', 'raise', 'clip', 'na' or 'zero'")
    # The B-splines sum to 1, so the first is left out unless the basis is to span the intercept.
    first = 0 if intercept or include_intercept else 1
    if not _state:
        bounds = [lower_bound, upper_bound] if Boundary_knots is None else sorted(Boundary_knots)
        # With no inner knot there are degree + 1 B-splines. Knots are quantiles of the x within the
        # bounds, as in R; with "extend" they are those of all x, as in formulaic.
        _state.update(_knots(x, bounds, knots, df, degree + 1 - first, extrapolation == "extend"))
    low = _state["low"]
    high = _state["high"]
    inner = _state["inner"]
    outside = (x < low) | (x > high)
    if extrapolation == "raise" and outside.any():
        raise ValueError(f"some values are outside its bounds, {low:g} and {high:g}")
    spline = _b_splines(low, high, inner[(inner > low) & (inner < high)], degree)
    basis = spline(x.clip(low, high) if extrapolation == "clip" else x)
    basis = np.pad(basis, [(0, 0), (np.sum(inner <= low), np.sum(inner >= high))])
    if extrapolation in ("na", "zero"):
        basis[outside] = np.nan if extrapolation == "na" else 0
    return {str(j): basis[:, j] for j in range(first, basis.shape[1])}


def _ns(
    x: FloatArray,
    df: int | None = None,
    knots: Operand = None,
    intercept: bool = False,
    Boundary_knots: list[float] | None = None,
    *,
    _state: Memory,
) -> Basis:
    """The natural cubic spline basis of x: straight at the boundary knots and beyond them.

    With B the cubic B-splines, and C their second derivatives at the two boundary knots, it is B N,
    where the columns of N span the null space of C. N comes from the QR decomposition of C'.

    Beyond a boundary knot b, B is its tangent there: B(b) + (x - b) B'(b). Without `intercept` the
    first B-spline is left out. The result has inner knots + 1 columns, or + 2 with `intercept`.
    """
    first = 0 if intercept else 1
    if not _state:
        bounds = [None, None] if Boundary_knots is None else sorted(Boundary_knots)
        # With no inner knot it is a straight line, which has 2 df with its intercept.
        _state.update(_knots(x, bounds, knots, df, 2 - first, whole=False))
    low = _state["low"]
    high = _state["high"]
    inner = _state["inner"]
    if ((inner <= low) | (inner >= high)).any():
        raise ValueError(
            f"its knots must lie between {low:g} and {high:g}, but they are "
            f"{', '.join(map('{:g}'.format, inner))}; lower df, or give knots=c(...)"
        )
    spline = _b_splines(low, high, inner, 3)
    nearest = x.clip(low, high)
    basis = spline(nearest) + (x - nearest)[:, None] * spline(nearest, nu=1)
    curvature = spline([low, high], nu=2)
    # The first 2 columns of Q span the 2 rows of C, so the others are N.
    straight = np.linalg.qr(curvature[:, first:].T, mode="complete")[0][:, 2:]
    return {str(j + 1): column for j, column in enumerate(straight.T @ basis[:, first:].T)}


def _knots(
    x: FloatArray, bounds: list[Any], knots: Operand, df: int | None, least: int, whole: bool
) -> Memory:
    """A spline's boundary knots, "low" and "high", and its sorted "inner" ones.

    `least` is the spline's df with no inner knot. Unless `knots` are given, each df above that adds
    one, at equally spaced quantiles of the `whole` of x or of what lies within the bounds. A bound
    that is None is the extreme of x.
    """
    lower, upper = bounds
    low = x.min() if lower is None else lower
    high = x.max() if upper is None else upper
    if not low < high:
        raise ValueError("it needs a column that varies")
    if knots is None and df:
        if df < least or df % 1:
            raise ValueError(f"df must be a whole number, at least {least}")
        inside = x if whole else x[(x >= low) & (x <= high)]
        # For m = df - least knots, the probabilities are 1/(m + 1), ..., m/(m + 1).
        knots = np.quantile(inside, np.linspace(0, 1, int(df) - least + 2)[1:-1])
    inner = np.sort(as_numbers([] if knots is None else combine(knots)))
    if len(inner) > _limits.FIXED_COLUMNS:
        raise ValueError(f"it has more than the limit of {_limits.FIXED_COLUMNS:,} knots")
    return {"low": low, "high": high, "inner": inner}


def _b_splines(low: float, high: float, inner: FloatArray, degree: int) -> Any:
    """A function that gives, for x, the B-splines on these knots: (len(x), inner + degree + 1).

    It is scipy's BSpline, which has no types; its `nu` asks for a derivative.
    """
    from scipy.interpolate import BSpline  # slow to import, and seldom needed

    # Each boundary knot is repeated degree + 1 times, so that the basis is complete up to it. With
    # the identity as coefficients, each B-spline comes out as a column of its own.
    knots = np.concatenate([[low] * (degree + 1), inner, [high] * (degree + 1)])
    return BSpline(knots, np.eye(len(inner) + degree + 1), degree)


BASES: dict[str, Function] = {**THEIR_TRANSFORMS, "poly": _poly, "bs": _bs, "ns": _ns}
