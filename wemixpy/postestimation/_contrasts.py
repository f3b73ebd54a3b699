"""statsmodels' t_test and wald_test for the fixed effects."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._arrays import FloatArray
from .._errors import InputError, Note, announce, as_list, listed, nearest, shortened
from ..formula._labels import Effect, whole_term
from ..formula._names import Name, placeholder, statements, unknown_words
from ..inference._derived import combinations, derive
from ..inference._fitted import Fitted
from ..inference._leverage import leverage
from ..inference._pooling import Pooled
from ..survey._sampling import Jackknife

if TYPE_CHECKING:
    from statsmodels.stats.contrast import ContrastResults, WaldTestResults

_ROUNDING = 1e-8  # a column with a smaller weight in a relation among columns takes no part in it
# The share by which a sandwich may fall short before a joint test gets a warning. With variances
# 12% too small, a 5% test of two to five restrictions rejects 7% to 8% of the time.
_TOLERABLE_SHORTFALL = 0.12


def fixed_terms(fitted: Fitted) -> dict[Effect, list[int]]:
    """Each term of the fixed part, and the places of its coefficients."""
    predictors = fitted.model.predictors
    found: dict[Effect, list[int]] = {}
    for place, term in enumerate(predictors.fixed_terms):
        atoms = [predictors.formula.atoms[name] for name in term]
        found.setdefault(whole_term(atoms), []).append(place)
    return found


def _check_cells(fitted: Fitted, term: Effect) -> None:
    """Warn if an interaction of `term` has an empty cell that involves the term's columns.

    Its coefficients then stand for other cells than those at the reference level.
    """
    terms = fixed_terms(fitted)
    is_in_interaction = any(set(term.components) < set(other.components) for other in terms)
    if term.is_intercept or not is_in_interaction:
        return
    # kept[0] marks the fixed columns that were not dropped. A multinomial repeats them for each
    # category, hence the remainder. An empty cell shows as a linear relation among the columns.
    kept = fitted.model.predictors.kept[0]
    columns = np.flatnonzero(kept)[np.array(terms[term]) % kept.sum()]
    if (np.abs(fitted.model.aliasing.relations[:, columns]) > _ROUNDING).any():
        text = (
            f"An interaction of '{term.python}' has an empty cell, so this term's test is not one "
            "at the reference level. Use marginal_means(contrast=) with `at`."
        )
        announce([Note(text)])


def _from_text(fitted: Fitted, texts: Iterable[str]) -> tuple[FloatArray, FloatArray]:
    """R and q for restrictions such as "a = b", or for a term's name, which sets all of it to 0.

    patsy reads the text, as it does for statsmodels, once each name is a placeholder.

    Unreadable text is a ValueError, which `_restrictions` puts into its message.
    """
    from patsy import DesignInfo, PatsyError

    count = len(fitted.labels)
    terms = fixed_terms(fitted)
    names = [Name.of(effect) for effect in (*fitted.labels, *terms)]
    whole_terms = {placeholder(count + k): term for k, term in enumerate(terms)}
    restrictions: list[str] = []
    for statement in (statement for text in texts for statement in statements(text, names)):
        if term := whole_terms.get(statement.text.strip()):
            _check_cells(fitted, term)
            restrictions += map(placeholder, terms[term])
            continue
        _check_coefficients(statement.text, names, whole_terms)
        restrictions.append(statement.text.replace("==", "="))
    if not "".join(restrictions).strip():
        raise ValueError("it is empty")
    try:
        info = DesignInfo([placeholder(place) for place in range(count)])
        found = info.linear_constraint(",".join(restrictions))
    except PatsyError as error:
        raise ValueError(error.message) from None
    return found.coefs, found.constants.ravel()


def _check_coefficients(text: str, names: list[Name], whole_terms: dict[str, Effect]) -> None:
    """Refuse a restriction with a word that is no coefficient, such as the name of a whole term."""
    if unknown := next(unknown_words(text, names), None):
        known = [label for name in names for label in name.label]
        # For a bare x, suggest a term such as log(x), but not one of its levels, which has a "[".
        holders = [name for name in known if f"({unknown}" in name and "[" not in name]
        hint = f" Did you mean {holders[0]!r}?" if holders else nearest(unknown, known)
        raise ValueError(f"'{unknown}' is no coefficient{hint and '.'}{hint}")
    for word, term in whole_terms.items():
        if word in text:
            raise ValueError(
                f"'{term.python}' is no coefficient. To test the whole term, give its name alone"
            )


def _in_order(fitted: Fitted, matrix: Any) -> Any:
    """R with its columns in the coefficients' order, if they carry the coefficients' names."""
    table = matrix.to_frame().T if isinstance(matrix, pd.Series) else matrix
    for names in (fitted.names(), fitted.names(r=True)):
        if isinstance(table, pd.DataFrame) and set(table.columns) == set(names):
            return table[names]
    return matrix


def _restrictions(fitted: Fitted, restriction: Any) -> tuple[FloatArray, FloatArray]:
    """R (restrictions, fixed) and q of R beta = q, from text, a dict, a matrix or a pair (R, q).

    A dict maps names to their values. A bare matrix, or a q of None, has q = 0.
    """
    count = fitted.layout.fixed
    given = restriction
    if isinstance(restriction, Mapping):
        restriction = [f"{name} = {value}" for name, value in restriction.items()]
    try:
        if {isinstance(item, str) for item in as_list(restriction)} == {True}:
            with np.errstate(all="ignore"):
                restriction = _from_text(fitted, as_list(restriction))
        # A tuple of two numbers is one row of R, not a pair; np.ndim tells them apart.
        is_pair = isinstance(restriction, tuple) and len(restriction) == 2
        matrix, values = restriction if is_pair and np.ndim(restriction[0]) else (restriction, 0)
        matrix = np.atleast_2d(np.asarray(_in_order(fitted, matrix), dtype=float))
        if matrix.shape[1:] != (count,):
            raise ValueError(f"the matrix needs {count} columns")
        values = np.ravel(0 if values is None else values)
        if len(values) not in (1, len(matrix)):
            raise ValueError("a tuple is (R, q), with a number in q for each row of R")
        values = values + np.zeros(len(matrix))
        if not (np.isfinite(matrix).all() and np.isfinite(values).all()):
            raise ValueError("it has a number that is not finite")
        if not matrix.any(axis=1).all():
            raise ValueError("it restricts no coefficient")
        return matrix, values
    except (ValueError, TypeError) as error:
        raise InputError(
            f"Cannot read the restriction {shortened(repr(given))} ({error}). Write it like "
            f"'a = b, c = 0' with the names {listed(fitted.names(), 12)}, or name a whole term. "
            "hypotheses() takes other functions, and the variances too."
        ) from None


def _pooled(fitted: Fitted, matrix: FloatArray) -> Pooled:
    """R beta, with its sampling covariance."""
    padded = np.pad(matrix, ((0, 0), (0, fitted.layout.size - fitted.layout.fixed)))
    return derive(fitted.analyses, combinations(padded))


def t_test(fitted: Fitted, restriction: object) -> "ContrastResults":
    """Each restriction's (r'beta - q) / its standard error, against Student's t."""
    from statsmodels.stats.contrast import ContrastResults

    matrix, null = _restrictions(fitted, restriction)
    pooled = _pooled(fitted, matrix)
    # One number if all have the design's; pooling or small-sample inference gives each its own.
    df = fitted.df if (pooled.df == fitted.df).all() else pooled.df
    statistics = (pooled.values - null) / pooled.errors
    return ContrastResults(t=statistics, effect=pooled.values, sd=pooled.errors, df_denom=df)


def wald_test(fitted: Fitted, restriction: object, use_f: bool | None) -> "ContrastResults":
    """The joint test by W = (R beta - q)' V^-1 (R beta - q), with k restrictions.

    With a design-based V on d degrees of freedom, W (d - k + 1) / (k d) is referred to
    F(k, d - k + 1) (Korn and Graubard, 1990); with the model's V, W / k to F(k, d). use_f=False
    refers W to chi-square.

    use_f=None counts as True. A design-based F test is refused if d - k + 1 is not positive. With k
    > 1 it warns if the effects rest on so few PSUs that V is much too small.
    """
    from statsmodels.stats.contrast import ContrastResults

    matrix, null = _restrictions(fitted, restriction)
    pooled = _pooled(fitted, matrix)
    count = len(matrix)
    wald = pooled.wald(null)
    if use_f is not None and not use_f:
        return ContrastResults(
            statistic=wald.statistic, distribution="chi2", df_denom=count, dist_args=(count,)
        )
    analysis = fitted.analyses[0]
    if not analysis.covariance.design_based:
        return ContrastResults(F=wald.statistic / count, df_num=count, df_denom=wald.plain_df)
    if np.isnan(wald.f):
        raise InputError(
            f"{count} restrictions cannot be tested together on {wald.df + count - 1:.3g} "
            "degrees of freedom. Test fewer."
        )
    # `shortfall` is the share by which high leverage makes V too small. Small-sample inference
    # corrects for that, and a jackknife, which leaves a PSU out, shows all of its influence.
    # Only joint tests are checked: the more restrictions, the more a shortfall raises their size.
    if count > 1 and not (pooled.small_sample or isinstance(analysis.sampling, Jackknife)):
        shortfall = leverage(analysis).shortfall(pooled.gradient[:, : fitted.layout.fixed])
        if shortfall > _TOLERABLE_SHORTFALL:
            text = (
                "The effects tested rest on few top-level groups, so their variances are some "
                f"{shortfall:.0%} too small and this test rejects too often. Use "
                "cov_type='small_sample'."
            )
            announce([Note(text)])
    return ContrastResults(F=wald.f, df_num=count, df_denom=wald.df)


def wald_test_terms(fitted: Fitted, skip_single: bool) -> "WaldTestResults":
    """`wald_test` of each term. One that cannot be tested gets NaN and a warning.

    `skip_single` leaves out the terms that have one coefficient.
    """
    from ._term_tests import TermTests

    rows = {}
    for term, places in fixed_terms(fitted).items():
        if skip_single and len(places) == 1:
            continue
        name = term.python
        _check_cells(fitted, term)
        try:
            test = wald_test(fitted, np.eye(fitted.layout.fixed)[places], use_f=True)
            rows[name] = [float(test.statistic), float(test.pvalue), len(places), test.df_denom]
        except InputError as error:
            announce([Note(f"The term '{name}' has no test. {error}")])
            rows[name] = [np.nan, np.nan, len(places), np.nan]
    columns = ["statistic", "pvalue", "df_constraint", "df_denom"]
    return TermTests(None, "F", None, pd.DataFrame(rows.values(), list(rows), columns))
