"""What is asked of every row. A new question joins as one more function.

Under `@alike` a function returns figures, which must be the same for the row's call and for its
plain form. Under `@question` it returns what it found and what it expected. `@slow` marks
one that fits further models or draws, which the quick selection asks of only a few rows.
"""

import copy
import html
import pickle
import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from wemixpy import compare_weightings, describe, lr_test, mix_by, model_table, waldTest

QUESTIONS = {}
SLOW = []
NEW_ROWS = slice(0, None, 20)
WITHOUT_F = ". ~ . - {f}"
STAR_LEVELS = np.array([0.05, 0.01, 0.001])


def question(function):
    QUESTIONS[function.__name__] = function
    return function


def slow(function):
    SLOW.append(function.__name__)
    return function


def alike(function):
    def both(call):
        return plainly(call, function(call)), plainly(call.plain, function(call.plain))

    both.__name__ = function.__name__
    question(both)
    return function


def plainly(call, answer):
    """The answer under the plain call's labels."""

    def label(value):
        if isinstance(value, tuple):
            return tuple(map(label, value))
        return call.plainly(value) if isinstance(value, str) else value

    if isinstance(answer, Mapping):
        return {label(key): plainly(call, value) for key, value in answer.items()}
    if isinstance(answer, pd.DataFrame):
        return plainly(call, dict(answer.items()))
    if isinstance(answer, pd.Series):
        return pd.Series(list(map(label, answer)), [str(label(key)) for key in answer.index])
    return answer


def figures(fit):
    return {"tidy": fit.tidy().set_index("term"), "rows": fit.nobs, "llf": fit.llf}


def same_fit(call, fit, plain_fit):
    return plainly(call, figures(fit)), plainly(call.plain, figures(plain_fit))


def term(call, plain):
    """The label of the last coefficient whose plain name is `plain`, in any category."""
    names = call.fit.params.index
    return [n for n in names if re.fullmatch(rf"(y\w:)?{re.escape(plain)}", call.plainly(n))][-1]


def complete(frame):
    return frame.keep & frame[["y", "x", "z", "f"]].notna().all(axis=1)


def part(call, country="Peru"):
    return call.plain.with_frames(lambda frames: [f[f.country == country] for f in frames])


def last_data_set(call):
    return call.plain.with_frames(lambda frames: frames[-1:])


def kept(call, make):
    """A result that several questions need, made once for the call."""
    if make not in (made := vars(call).setdefault("made", {})):
        made[make] = make(call)
    return made[make]


# The fit itself


@alike
def fit(call):
    """Only that there is one: a wrong figure here should not hide the other questions."""
    return {"is a fit": call.fit.nobs > 0}


@alike
def tidy(call):
    return figures(call.fit) | {"converged": call.fit.converged, "singular": call.fit.singular}


@alike
def names_of_statsmodels(call):
    names = ["params", "bse", "tvalues", "pvalues", "fmi", "df_resid", "scale", "ancillary"]
    found = {name: getattr(call.fit, name) for name in names}
    return found | {"intervals": call.fit.conf_int(0.1), "covariance": call.fit.cov_params()}


@alike
def names_of_wemix(call):
    names = ["coef", "SE", "vars", "theta", "ICC", "sigma", "ngroups", "wgtStats", "var_theta"]
    return {name: np.asarray(getattr(call.fit, name), dtype=float) for name in names}


@alike
def criteria(call):
    return [call.fit.aic, call.fit.bic]


@alike
def ratios(call):
    return getattr(call.fit, call.ratios)() if call.ratios else []


@alike
def variance_parts(call):
    fit = call.fit
    found = {"icc": fit.icc_interval(), "r2": fit.r_squared}
    if call.ratios == "odds_ratios" and not call.slope:
        found["median odds ratio"] = fit.median_odds_ratio()
    return found | {"components": fit.variance_components.select_dtypes("number").to_numpy()}


@alike
def weight_diagnostics(call):
    return {kind: call.fit.weight_diagnostics(kind) for kind in ("total", "conditional")}


# Tests


@alike
def joint_tests(call):
    test = call.fit.wald_test(call.spell("{f}"))
    chi_square = waldTest(call.fit, coefs=[term(call, "z"), term(call, "f[T.fc]")])
    terms = call.fit.wald_test_terms().table
    return {"f": [test.statistic, test.pvalue], "terms": terms, "chi-square": chi_square.Wald}


@question
def t_test(call):
    names = [term(call, "f[T.fc]"), term(call, "x")]
    test, covariance = call.fit.t_test(" = ".join(names)), call.fit.cov_params().loc[names, names]
    contrast = np.array([1, -1])
    expected = [contrast @ call.fit.params[names], np.sqrt(contrast @ covariance @ contrast)]
    return [test.effect.item(), test.sd.item()], expected


@question
def hypotheses(call):
    """Of each parameter by its label, and of a product by the delta method."""
    table = call.fit.tidy()
    a, b = term(call, "f[T.fc]"), term(call, "x")
    found = call.fit.hypotheses([*table.term, f"{a} * {b}"])
    values, covariance = call.fit.params, call.fit.cov_params().loc[[a, b], [a, b]]
    gradient = values[[b, a]].to_numpy()
    expected = [*table.estimate, values[a] * values[b], np.sqrt(gradient @ covariance @ gradient)]
    return [*found.estimate, found.std_error.iloc[-1]], expected


def nested(call):
    """The model without f, on the rows that have f."""
    if "f" not in call.missing:
        return call.smaller
    return call.smaller.with_frames(lambda all: [f.assign(y=f.y.where(f.f.notna())) for f in all])


@slow
@question
def likelihood_ratio(call):
    """The same rows and weights are the same sample, however they were named in the call."""
    if not call.form.index:
        return [], []  # nothing says which row is which
    # One column of flags cannot stand for a query on plausible values.
    is_by_value = call.form.plausible and call.form.subset_as == "query"
    form = replace(call.form, weights_as="name", subset_as="query" if is_by_value else "flag")
    found = lr_test(replace(nested(call), form=form).fit, call.fit)
    return found.pvalue, lr_test(nested(call.plain).fit, call.plain.fit).pvalue


# Margins and predictions


@alike
def marginal_means(call):
    x, f, area = map(call.name, ["x", "f", "area"])
    return {
        "at": call.fit.marginal_means(at={x: [1]}),
        "contrasts": call.fit.marginal_means(f, over=area, contrast="pairwise"),
    }


@alike
def marginal_effects(call):
    return call.fit.marginal_effects([call.name("x"), call.name("f")])


@question
def margins_by_hand(call):
    """A marginal mean is the mean prediction of the rows, and of all their trials."""
    fit, frame = call.fit.fits[-1], call.frames[-1]
    if "scaling" in call.options or call.options.get("method") in ("mlwin", "pairwise"):
        return [], []  # the rows' weights are then not those of the data
    rows = frame[complete(frame)]
    predicted = fit.predict(call.dressed(rows), "response", effects="marginal")
    weights = rows.w1 * (rows.trials if "trials" in call.outcome else 1)
    return fit.marginal_means().estimate.to_numpy(), np.average(predicted, 0, weights)


@question
def predictions(call):
    """For new rows in the call's own kind of frame."""
    frame = call.frames[0]
    new = frame[complete(frame)].iloc[NEW_ROWS]

    def answers(asked):
        def rows():
            return asked.form.convert(asked.dressed(new))

        kinds = ("conditional", "zero", "marginal")
        found = {kind: asked.fit.predict(rows(), "response", effects=kind) for kind in kinds}
        found["intervals"] = asked.fit.get_prediction(rows()).summary_frame()
        arrange = np.asarray if call.form.index else lambda values: np.sort(values, axis=0)
        return {key: arrange(values) for key, values in found.items()}

    return answers(call), answers(call.plain)


@question
def rows(call):
    """Fitted values and residuals, each on its own row."""
    found, expected = {}, {}
    for name, ask in {
        "fitted": lambda fit: fit.fittedvalues,
        "pearson": lambda fit: fit.residuals("pearson"),
        "link": lambda fit: fit.predict(),
    }.items():
        values, plain = ask(call.fit), ask(call.plain.fit)
        if call.form.index is None:
            found[name], expected[name] = np.sort(values, axis=0), np.sort(plain, axis=0)
            continue
        labels = values.index if call.form.index == "labels" else call.row_order()[values.index]
        found[name] = plainly(call, values.set_axis(labels).sort_index())
        expected[name] = plainly(call.plain, plain.sort_index())
    return found, expected


@alike
def group_effects(call):
    found = {}
    for kind in ("conditional_modes", "conditional_means", "conditional_sds"):
        for level, table in getattr(call.fit, kind).items():
            is_top = call.plainly(level) == "school"
            found[kind, level] = table.sort_index() if is_top else np.sort(table, axis=0)
    return found


@slow
@alike
def influence(call):
    return call.fit.influence().sort_index()


@slow
@alike
def finer_quadrature(call):
    return call.fit.check_quadrature(5) if call.fit.is_adaptive else []


# What is printed


def is_shown(text, value):
    """Whether a printed number is the value, to its last digit."""
    digits, _, power = text.replace(",", "").partition("e")
    unit = 10.0 ** (int(power or 0) - len(digits.partition(".")[2]))
    return abs(float(text.replace(",", "")) - value) <= 0.51 * unit


def letters(label):
    return re.sub(r"\[T\.|[\W_]", "", label)


def unprinted(page, table, stars):
    """The parameters that no line of an HTML page shows, with their errors and own labels."""
    lines = []
    for line in re.findall(r"<tr.*?</tr>", page, re.DOTALL):
        cells = [html.unescape(c) for c in re.findall(r"<t[dh][^>]*>(.*?)</t[dh]>", line)]
        rest = " ".join(cells[1:])
        numbers = re.findall(r"-?\d[\d,]*\.?\d*(?:e[+-]?\d+)?", rest.replace("−", "-"))
        lines.append((letters(cells[0]), numbers, rest.count("*")))

    def shows(row, label, numbers, count):
        wanted = [row.estimate] + [row.std_error] * bool(np.isfinite(row.std_error))
        runs = [numbers[k : k + len(wanted)] for k in range(len(numbers) - len(wanted) + 1)]
        if row.kind == "fixed" and not label.startswith(letters(row.term)):
            return False
        is_tested = row.kind == "fixed" or row.term.startswith("log_sd:") and row.p_value >= 0
        if stars and is_tested and count != (row.p_value < STAR_LEVELS).sum():
            return False
        return any(all(map(is_shown, run, wanted)) for run in runs)

    return [row.term for row in table.itertuples() if not any(shows(row, *ln) for ln in lines)]


@question
def summary(call):
    report = call.fit.summary()
    assert report.as_text() and report.as_latex()
    missed = unprinted(report.as_html(), call.fit.tidy(), stars=False)
    assert not missed, f"the summary does not show {missed} as tidy() has them"
    return [], []


@question
def table(call):
    printed = model_table(call.fit, digits=4)
    assert printed.as_text() and printed.as_latex()
    missed = unprinted(printed.as_html(), call.fit.tidy(), stars=True)
    assert not missed, f"the table does not show {missed} as tidy() has them"
    return [], []


@question
def table_with_labels(call):
    """A column's label serves its levels, which stay whole."""
    page = html.unescape(model_table(call.fit, {call.name("f"): "Track"}).as_html())
    return {f: f"Track: {call.name(f)}" in page for f in ("fb", "fc")}, {"fb": True, "fc": True}


@slow
@alike
def plots(call):
    ax = call.fit.plot.effects(call.name("x"), by=call.name("f"), ax=Figure().subplots())
    return np.concatenate([np.ravel(line.get_xydata()) for line in ax.lines])


# Fits that are made from the fit


@slow
@question
def update(call):
    return same_fit(call, call.fit.update(call.spell(WITHOUT_F)), call.plain.smaller.fit)


@slow
@question
def update_of_a_centred_or_imputed_term(call):
    if "{x} * {z}" in call.fixed:
        change, fixed = ". ~ . - {z} - {x}:{z}", call.fixed.replace(" * {z}", "")
    else:
        change, fixed = ". ~ . - {z}", call.fixed.replace(" + {z}", "")
    return same_fit(call, call.fit.update(call.spell(change)), replace(call.plain, fixed=fixed).fit)


@slow
@question
def term_of_one_group(call):
    """Its sampling variance cannot be estimated from one group."""
    if call.options["cov_type"] == "model":
        return [], []
    errors = call.fit.update(". ~ . + lone").bse.filter(like="lone").to_numpy()
    return errors, np.full(len(errors) or 1, np.nan)


def null_of(call):
    return call.fit.null_model()


def null_by_hand(call):
    """The plain call with no predictors, on the rows that the whole model uses."""
    fixed = " + ".join(["1", *re.findall(r"offset\(.*?\)", call.fixed)])
    return replace(call.plain, fixed=fixed, slope=False).with_frames(
        lambda frames: [f.assign(y=f.y.where(complete(f) | ~f.keep)) for f in frames],
        options={k: v for k, v in call.options.items() if k != "dispformula"},
    )


@slow
@question
def null_model(call):
    return same_fit(call, kept(call, null_of), kept(call, null_by_hand).fit)


@slow
@question
def null_model_over_a_column(call):
    found = kept(call, null_of).marginal_means(over=call.name("area"))
    expected = kept(call, null_by_hand).fit.marginal_means(over="area")
    return plainly(call, found), plainly(call.plain, expected)


@slow
@question
def null_model_updated(call):
    """It stays on its own rows."""
    by_hand = kept(call, null_by_hand)
    expected = replace(by_hand, fixed=by_hand.fixed + " + trials").fit
    return same_fit(call, kept(call, null_of).update(". ~ . + trials"), expected)


@slow
@question
def null_model_tested(call):
    """With a random slope this tests a variance too."""
    found = lr_test(kept(call, null_of), call.fit)
    expected = lr_test(kept(call, null_by_hand).fit, call.plain.fit)
    return [[test.statistic, test.df, test.pvalue] for test in (found, expected)]


@slow
@question
def null_model_as_baseline(call):
    expected = call.plain.fit.variance_explained(kept(call, null_by_hand).fit)
    return plainly(call, call.fit.variance_explained()), plainly(call.plain, expected)


@slow
@question
def one_data_set(call):
    return same_fit(call, call.fit.fits[-1], kept(call, last_data_set).fit)


@slow
@question
def one_data_set_updated(call):
    found = call.fit.fits[-1].update(call.spell(WITHOUT_F))
    return same_fit(call, found, kept(call, last_data_set).smaller.fit)


@question
def rubins_rules(call):
    fits = call.fit.fits
    values, errors = np.array([f.params for f in fits]), np.array([f.bse for f in fits])
    between = values.var(axis=0, ddof=1) * (1 + 1 / len(fits)) if len(fits) > 1 else 0
    expected = [values.mean(axis=0), np.sqrt((errors**2).mean(axis=0) + between)]
    return [call.fit.params, call.fit.bse], expected


@slow
@question
def rows_and_centering_by_hand(call):
    """The estimates of a frame that was cut and centred with pandas."""
    if call.options.get("method") == "pairwise" and (call.keep or call.missing):
        return [], []  # the pairs' weights count the rows that were left out
    frame = call.frames[-1]
    frame = frame[complete(frame)].assign(raw=frame.x)
    weight = frame[call.weight_columns()[0]]
    if "group" in call.centre:
        sums = pd.DataFrame({"x": frame.x * weight, "w": weight}).groupby(frame.school).sum()
        frame["x"] -= frame.school.map(sums.x / sums.w)
    if "grand" in call.centre:
        frame[["x", "z"]] -= np.average(frame[["x", "z"]], 0, weight)
    sums = pd.DataFrame({"x": frame.raw * frame.w1, "w": frame.w1}).groupby(frame.school).sum()
    frame["x_mean"] = frame.school.map(sums.x / sums.w)
    fixed = call.fixed.replace("group_mean({x}, {school})", "x_mean")
    by_hand = call.plain.with_frames(lambda _: [frame], fixed=fixed, centre=(), keep=None)
    expected = replace(by_hand, design=None).with_options(cov_type="wemix").fit
    return call.fit.fits[-1].tidy().estimate.to_numpy(), expected.tidy().estimate.to_numpy()


def parts_of(call):
    return mix_by(call.name("country"), **call.arguments())


@slow
@question
def parts(call):
    return same_fit(call, kept(call, parts_of)[call.name("Peru")], kept(call, part).fit)


@slow
@question
def parts_updated(call):
    found = kept(call, parts_of)[call.name("Peru")].update(call.spell(WITHOUT_F))
    return same_fit(call, found, kept(call, part).smaller.fit)


@slow
@question
def parts_over_a_column(call):
    found = kept(call, parts_of)[call.name("Peru")].marginal_means(over=call.name("area"))
    expected = kept(call, part).fit.marginal_means(over="area")
    return plainly(call, found), plainly(call.plain, expected)


@slow
@question
def parts_averaged(call):
    fits = kept(call, parts_of)
    one, other = (fits[call.name(country)] for country in ("Chile", "Peru"))
    found = fits.average().set_index("term").loc[one.params.index]
    expected = [(one.params + other.params) / 2, np.hypot(one.bse, other.bse) / 2]
    return [found.estimate, found.std_error], expected


def weightings_of(call):
    return compare_weightings(**call.arguments() | {"scaling": None})


def effective(call):
    return call.plain.with_options(scaling="effective")


@slow
@question
def weightings(call):
    return same_fit(call, kept(call, weightings_of).fits["effective"], kept(call, effective).fit)


@slow
@question
def weightings_updated(call):
    found = kept(call, weightings_of).fits["effective"].update(call.spell(WITHOUT_F))
    return same_fit(call, found, kept(call, effective).smaller.fit)


@slow
@alike
def weightings_tested(call):
    return kept(call, weightings_of).test


@slow
@question
def update_of_a_copy(call):
    found = copy.deepcopy(call.fit).update(call.spell(WITHOUT_F))
    return same_fit(call, found, call.plain.smaller.fit)


@question
def pickled(call):
    def answers(fit):
        return figures(fit) | {"mean": fit.marginal_means(type="link"), "fitted": fit.resid}

    return answers(pickle.loads(pickle.dumps(call.fit))), answers(call.fit)


# Without a model


def described(call):
    arguments = call.sample_arguments()
    if call.form.plausible:
        del arguments["plausible_values"][call.name("y")]
    columns, weight = map(call.name, ["z", "x", "f"]), call.column("w1", call.form.weights_as)
    return describe(columns=list(columns), weight=weight, by=call.name("area"), **arguments)


@alike
def description(call):
    # Not the degrees of freedom: beside plausible values, other columns are not pooled.
    return kept(call, described)[["mean", "std_error", "sd", "sd_error", "n", "missing"]]


@question
def description_by_hand(call):
    rows = [frame[frame.keep & (frame.area == "west")] for frame in call.frames]
    expected = np.mean([np.average(frame.z, weights=frame.w1) for frame in rows])
    return kept(call, described)["mean"][call.name("west"), call.name("z")], expected
