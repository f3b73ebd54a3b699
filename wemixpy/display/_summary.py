"""What a fit's summary says."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from .. import checks
from ..data._parameters import ancillary_names
from ..inference._fitted import Fitted
from ..postestimation._variance import icc_table, variance_table
from ..postestimation._weight_tables import weight_statistics
from ..postestimation.comparison._weightings import side_by_side
from ._report import Summary
from ._tables import Cell, Heading, Row, Table

_DIGITS = 4  # significant ones
_FIXED_NOTATION = (1e-4, 1e10)  # outside this range a number has too many zeros to count
_SMALLEST_P = 0.001  # that three decimals can show


def describe_model(fitted: Fitted) -> str:
    """The family and what was maximised, as a summary's title.

    The identity link makes it a "Linear mixed model". With weights the likelihood is a
    pseudo-likelihood, unless the estimator has a title of its own.
    """
    family = fitted.family
    kind = f"Mixed model, {family.name.replace('_', ' ')} with {family.link} link"
    is_weighted = any(fitted.model.weighting.names) and not fitted.recipe.is_unweighted
    method = "maximum pseudo-likelihood" if is_weighted else "maximum likelihood"
    method = fitted.specification.estimator.title or method
    return f"{'Linear mixed model' if family.link == 'identity' else kind}, by {method}"


def describe_errors(fitted: Fitted) -> str:
    """How the standard errors were formed, and their degrees of freedom."""
    count = len(fitted.analyses)
    # Small-sample inference and pooling give each estimate its own, up to the design's.
    most = "at most " if fitted.parameters.small_sample or count > 1 else ""
    text = f"{fitted.analyses[0].covariance.description}; {most}{fitted.df:g} degrees of freedom"
    return text + (f", pooled over {count} data sets by Rubin's rules" if count > 1 else "")


def summarize(fitted: Fitted, alpha: float) -> Summary:
    """The report of one fit: its tables, how it was computed, and then its notes."""
    layout = fitted.layout
    method = fitted.analyses[0].estimate.optimum.method
    tests = fitted.parameters.table(alpha)
    ends = [f"{alpha / 2:.1%}", f"{1 - alpha / 2:.1%}"]
    tables = [_groups(fitted), _coefficients(fitted, tests[: layout.fixed], ends)]
    if names := ancillary_names(fitted.model):
        ancillary = zip(names, tests[layout.random.stop :].itertuples(), strict=True)
        rows = [[name, _number(row.estimate), _number(row.std_error)] for name, row in ancillary]
        tables.append(_table(fitted.family.ancillary_title, ["Estimate", "Std. error"], rows))
    tables += [_variances(fitted, alpha, ends), _intraclass_correlations(fitted, alpha, ends)]
    objective = "Pairwise log-likelihood" if method.is_composite else "Log-likelihood"
    averaged = " (mean over data sets)" if len(fitted.analyses) > 1 else ""
    state = "converged" if fitted.converged else "NOT CONVERGED"
    lines = [
        f"{objective}: {fitted.loglik:.3f}{averaged}",
        f"Weights: {fitted.model.weighting.describe()}.",
        f"Standard errors: {describe_errors(fitted)}.",
        f"Integration: {method.describe()}; {state}.",
        *(f"{'Warning' if note.category else 'Note'}: {note.text}" for note in fitted.notes),
        *(f"Note: {line}" for line in checks.advice(fitted)),
    ]
    return Summary(describe_model(fitted), [f"Call: {fitted.recipe.as_text()}", *tables, *lines])


def summarize_weightings(fits: Mapping[str, Fitted], test: pd.DataFrame) -> Summary:
    """The report of `compare_weightings`: the estimates side by side, and the tests."""
    estimates = []
    for term, row in side_by_side(fits).iterrows():
        # An estimate and its error for each weighting.
        pairs = row.to_numpy().reshape(-1, 2)
        estimates.append([str(term), *(f"{_number(b)} ({_number(se)})" for b, se in pairs)])
    tests = [
        [str(row.Index), f"{row.F:.2f}", f"{row.df:.0f}, {row.df_denom:.0f}", _p_value(row.p_value)]
        for row in test.itertuples()
    ]
    # A note with a category is a warning.
    warnings = {note.text for fitted in fits.values() for note in fitted.notes if note.category}
    blocks: list[Table | str] = [
        _table("Estimates (standard errors)", list(fits), estimates),
        _table("Do the weights change the fixed effects?", ["F", "df", "p"], tests),
        *(f"Warning: {text}" for text in sorted(warnings)),
    ]
    return Summary(f"Weightings compared: {fits['unweighted'].specification.formula}", blocks)


def _groups(fitted: Fitted) -> Table:
    """Each level's size and total weights, from the top level down."""
    rows = []
    for level, (name, row) in enumerate(weight_statistics(fitted.model).iterrows()):
        units = len(fitted.model.frame)
        sizes = ""
        # `level` 0 is the rows. The tree counts groupings from 0, and the table levels from 1.
        if level:
            counts = fitted.model.nesting.tree.row_counts(level - 1)
            units = len(counts)
            sizes = f"{counts.min():,}" + (f" to {counts.max():,}" if np.ptp(counts) else "")
        weights = [_number(row["mean"]), _number(row["sum"])]
        rows.append([str(name), str(level + 1), f"{units:,}", sizes, *weights])
    headings = ["Level", "Units", "Rows each", "Mean weight", "Sum of weights"]
    return _table("Groups", headings, rows[::-1])


def _coefficients(fitted: Fitted, tests: pd.DataFrame, ends: list[str]) -> Table:
    """The fixed effects. Their degrees of freedom are shown only where they can differ.

    That is after pooling, or with small-sample inference. `ends` head the interval's columns.
    """
    shows_df = len(fitted.analyses) > 1 or fitted.parameters.small_sample
    rows = []
    for name, row in zip(fitted.names(), tests.itertuples(), strict=True):
        df = [f"{row.df:.1f}"] if shows_df else []
        test = [_formatted(row.statistic, ".2f"), *df, _p_value(row.p_value)]
        interval = [_number(row.conf_low), _number(row.conf_high)]
        rows.append([name, _number(row.estimate), _number(row.std_error), *test, *interval])
    test = ["t", "df", "p"] if shows_df else ["t", "p"]
    return _table("Fixed effects", ["Estimate", "Std. error", *test, *ends], rows)


def _variances(fitted: Fitted, alpha: float, ends: list[str]) -> Table:
    """The variances with their standard deviations, and the covariances with their correlations."""
    rows = []
    for term, row in zip(fitted.terms, variance_table(fitted, alpha).itertuples(), strict=True):
        effects = ", ".join(label.python for label in (term.first, term.second) if label)
        numbers = map(_number, (row.estimate, row.std_error, row.conf_low, row.conf_high))
        last = f"r = {_formatted(row.corr, 'z.2f')}" if term.second else _number(row.sd)
        rows.append([term.group, effects, *numbers, last])
    return _table("Variance terms", ["Estimate", "Std. error", *ends, "Std. dev."], rows)


def _intraclass_correlations(fitted: Fitted, alpha: float, ends: list[str]) -> Table:
    """Each level's ICC with its error and interval, whose columns `ends` head."""
    rows = [
        [str(name), *(_formatted(value, ".3f") for value in row)]
        for name, row in icc_table(fitted, alpha).iterrows()
    ]
    scale = "" if fitted.family.link == "identity" else ", on the latent scale"
    return _table(f"Share of the unexplained variance{scale}", ["ICC", "Std. error", *ends], rows)


def _table(title: str, headings: Sequence[str], texts: Iterable[Sequence[str]]) -> Table:
    """Each row of `texts` ends with a cell for each heading; what comes before are its labels."""
    count = len(headings)
    rows = [Row(row[:-count], [Cell(text) for text in row[-count:]]) for row in texts]
    return Table(map(Heading, headings), rows, title=title)


def _number(value: float) -> str:
    """About four significant digits, in fixed notation where that is readable.

    Fixed notation keeps at least one decimal. An infinite end of an interval is "unbounded".
    """
    if np.isinf(value):
        return "unbounded"
    if not _FIXED_NOTATION[0] <= abs(value) < _FIXED_NOTATION[1]:
        return _formatted(value, f".{_DIGITS}g")
    whole_digits = int(np.floor(np.log10(abs(value)))) + 1
    return f"{value:.{max(_DIGITS - whole_digits, 1)}f}"


def _p_value(value: float) -> str:
    """To three decimals, or "<0.001"."""
    return f"<{_SMALLEST_P}" if value < _SMALLEST_P else _formatted(value, ".3f")


def _formatted(value: float, specification: str) -> str:
    return "NaN" if np.isnan(value) else format(value, specification)
