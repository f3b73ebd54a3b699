"""What a fit's summary says."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..checks._advice import advice
from ..data._parameters import ancillary_names
from ..inference._fitted import Fitted
from ..postestimation._variance import icc_table, variance_table
from ..postestimation._weight_tables import weight_statistics
from ..postestimation.comparison._weightings import side_by_side
from ._report import Summary, Table, number, p_value


def describe_model(fitted: Fitted) -> str:
    family, weighting = fitted.family, fitted.model.weighting
    kind = f"Mixed model, {family.name.replace('_', ' ')} with {family.link} link"
    is_weighted = any(weighting.names) and not fitted.recipe.is_unweighted
    method = "maximum pseudo-likelihood" if is_weighted else "maximum likelihood"
    method = fitted.specification.estimator.title or method
    return f"{'Linear mixed model' if family.link == 'identity' else kind}, by {method}"


def describe_errors(fitted: Fitted) -> str:
    count = len(fitted.analyses)
    most = "at most " if fitted.parameters.small_sample or count > 1 else ""
    text = f"{fitted.analyses[0].covariance.description}; {most}{fitted.df:g} degrees of freedom"
    return text + (f", pooled over {count} data sets by Rubin's rules" if count > 1 else "")


def summarize(fitted: Fitted, alpha: float) -> Summary:
    method, layout = fitted.analyses[0].estimate.optimum.method, fitted.layout
    tests, ends = fitted.parameters.table(alpha), [f"{alpha / 2:.1%}", f"{1 - alpha / 2:.1%}"]
    parts: list[Table | str] = [f"Call: {fitted.recipe.as_text()}", _groups(fitted)]
    parts.append(_coefficients(fitted, tests[: layout.fixed], ends))
    if names := ancillary_names(fitted.model):
        own = tests[layout.random.stop :]
        rows = zip(names, own.estimate, own.std_error, strict=True)
        cells = [[name, number(value), number(error)] for name, value, error in rows]
        parts.append(Table(fitted.family.ancillary_title, ["", "Estimate", "Std. error"], cells))
    parts += [_variances(fitted, alpha, ends), _intraclass_correlations(fitted, alpha, ends)]
    objective = "Pairwise log-likelihood" if method.is_composite else "Log-likelihood"
    averaged = " (mean over data sets)" if len(fitted.analyses) > 1 else ""
    parts.append(f"{objective}: {fitted.loglik:.3f}{averaged}")
    parts.append(f"Weights: {fitted.model.weighting.describe()}.")
    parts.append(f"Standard errors: {describe_errors(fitted)}.")
    state = "converged" if fitted.converged else "NOT CONVERGED"
    parts.append(f"Integration: {method.describe()}; {state}.")
    parts += [f"{'Warning' if note.category else 'Note'}: {note.text}" for note in fitted.notes]
    parts += [f"Note: {line}" for line in advice(fitted)]
    return Summary(describe_model(fitted), parts)


def _variances(fitted: Fitted, alpha: float, ends: list[str]) -> Table:
    table, rows = variance_table(fitted, alpha), []
    for term, row in zip(fitted.terms, table.itertuples(), strict=True):
        effects = ", ".join(label.python for label in (term.first, term.second) if label)
        figures = map(number, (row.estimate, row.std_error, row.conf_low, row.conf_high))
        last = f"r = {row.corr:z.2f}".replace("nan", "NaN") if term.second else number(row.sd)
        rows.append([term.group, effects, *figures, last])
    return Table("Variance terms", ["", "", "Estimate", "Std. error", *ends, "Std. dev."], rows, 2)


def _intraclass_correlations(fitted: Fitted, alpha: float, ends: list[str]) -> Table:
    rows = [
        [str(name), *(f"{value:.3f}".replace("nan", "NaN") for value in row)]
        for name, row in icc_table(fitted, alpha).iterrows()
    ]
    scale = "" if fitted.family.link == "identity" else ", on the latent scale"
    return Table(
        f"Share of the unexplained variance{scale}", ["", "ICC", "Std. error", *ends], rows
    )


def _groups(fitted: Fitted) -> Table:
    tree, rows = fitted.model.nesting.tree, []
    for level, (name, row) in enumerate(weight_statistics(fitted.model).iterrows()):
        units, sizes = len(fitted.model.frame), ""
        if level:
            counts = tree.row_counts(level - 1)
            units, sizes = len(counts), f"{counts.min():,}"
            sizes += f" to {counts.max():,}" if np.ptp(counts) else ""
        weights = [number(row["mean"]), number(row["sum"])]
        rows.append([str(name), str(level + 1), f"{units:,}", sizes, *weights])
    header = ["", "Level", "Units", "Rows each", "Mean weight", "Sum of weights"]
    return Table("Groups", header, rows[::-1])


def _coefficients(fitted: Fitted, tests: pd.DataFrame, ends: list[str]) -> Table:
    header = ["", "Estimate", "Std. error", "t", "df", "p", *ends]
    rows = []
    for name, row in zip(fitted.names(), tests.itertuples(), strict=True):
        t = "NaN" if np.isnan(row.statistic) else f"{row.statistic:.2f}"
        test = [t, f"{row.df:.1f}", p_value(row.p_value)]
        interval = [number(row.conf_low), number(row.conf_high)]
        rows.append([name, number(row.estimate), number(row.std_error), *test, *interval])
    if (
        len(fitted.analyses) == 1 and not fitted.parameters.small_sample
    ):  # all have the design's degrees of freedom
        for cells in (header, *rows):
            del cells[4]
    return Table("Fixed effects", header, rows)


def summarize_weightings(fits: Mapping[str, Fitted], test: pd.DataFrame) -> Summary:
    rows = []
    for term, row in side_by_side(fits).iterrows():
        pairs = row.to_numpy().reshape(-1, 2)
        rows.append([str(term), *(f"{number(b)} ({number(se)})" for b, se in pairs)])
    tests = [
        [str(t.Index), f"{t.F:.2f}", f"{t.df:.0f}, {t.df_denom:.0f}", p_value(t.p_value)]
        for t in test.itertuples()
    ]
    parts: list[Table | str] = [
        Table("Estimates (standard errors)", ["", *fits], rows),
        Table("Do the weights change the fixed effects?", ["", "F", "df", "p"], tests),
    ]
    warnings = {n.text for fitted in fits.values() for n in fitted.notes if n.category}
    parts += [f"Warning: {text}" for text in sorted(warnings)]
    return Summary(f"Weightings compared: {fits['unweighted'].specification.formula}", parts)
