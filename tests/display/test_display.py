"""Summaries, other packages' tables, and plots."""

import maketables
import numpy as np
import pytest
from helpers import OUTCOMES
from matplotlib import pyplot
from statsmodels.iolib.summary2 import summary_col

from wemixpy import InputError, compare_weightings, mix, model_table


@pytest.fixture
def ax():
    figure, axes = pyplot.subplots()
    yield axes
    figure.canvas.draw()
    pyplot.close(figure)


@pytest.fixture
def fits(sleep):
    return [mix(f"Reaction ~ Days + ({terms}|Subject)", sleep) for terms in ("1", "Days")]


def test_the_summary_says_how_it_was_made(sample):
    fit = mix(
        "math ~ escs + (1|school)", sample, ["w_student", "w_school"], scaling="B", cov_type="stata"
    )
    text = " ".join(fit.summary().as_text().split())
    for words in (
        "read as total weights",
        "Carle's B",
        "as Stata forms it",
        "59 degrees",
        f"{fit.llf:.3f}",
    ):
        assert words in text
    assert f"escs {fit.params.escs:.2f} {fit.bse.escs:.3f}" in text


def test_labels_stay_text(pupils, ax):
    hostile = r"<script>alert(1)</script> \input{x} $a_$ & 5%"
    data = pupils.assign(f=pupils.f.replace("a", "\x1b[2J").replace("c", hostile)).rename(
        columns={"cls": "<b>"}
    )
    call = ("y ~ relevel(f, 'b') + (1|`<b>`)", data, ["w", None])
    for report in (mix(*call).summary(), compare_weightings(*call).summary()):
        assert "&lt;script&gt;" in report.as_html()
        assert "<script" not in report.as_html() and "<b>" not in report.as_html()
        assert r"\textbackslash{}input\{x\} \$a\_\$ \& 5\%" in report.as_latex()
        assert "\x1b" not in report.as_text()
    mix(*call[:1], data[data.f != "\x1b[2J"]).plot.coefficients(ax=ax)


def test_summary_col(fits):
    text = summary_col(fits, stars=True, info_dict={"N": lambda fit: str(fit.nobs)}).as_text()
    assert text.count("10.4673***") == 2 and f"({fits[1].bse.Days:.4f})" in text and "180" in text


def test_maketables(fits):
    table = maketables.ETable(fits, model_stats=["N", "ll"]).df
    assert table.shape[1] == 2 and "Reaction" in table.to_string()
    for figure in ("10.467", f"({fits[1].bse.Days:.3f})", "180", "-875.97"):
        assert figure in table.iloc[:, 1].to_string()


def test_caterpillar(fits, ax):
    assert fits[1].plot.caterpillar("Subject", "Days", ax=ax) is ax
    np.testing.assert_allclose(
        ax.lines[0].get_ydata(), np.sort(fits[1].conditional_means["Subject"].Days)
    )


def test_coefficients(fits, ax):
    assert fits[0].plot.coefficients(ax=ax) is ax
    np.testing.assert_allclose(
        ax.collections[0].get_segments()[0][:, 0], fits[0].conf_int().loc["Days"]
    )


def test_comparison_plot(sample, ax):
    result = compare_weightings("math ~ escs + sex + (1|school)", sample, ["w_student", "w_school"])
    assert result.plot(ax=ax) is ax
    assert [text.get_text() for text in ax.get_legend().get_texts()] == list(result.fits)


@pytest.mark.parametrize("plot", ["residuals", "qq"])
@pytest.mark.parametrize("group", [None, "cls", "school"])
def test_residual_plots_at_each_level(pupils, ax, plot, group):
    fit = mix(
        "y ~ x + (1|cls) + (1|school)",
        pupils.sample(frac=1, random_state=0),
        ["w", "w2", "w3"],
        True,
    )
    assert getattr(fit.plot, plot)(group, ax=ax) is ax
    expected = fit.resid if group is None else fit.conditional_modes[group].Intercept
    np.testing.assert_allclose(np.sort(ax.collections[0].get_offsets()[:, 1]), np.sort(expected))


def test_weights_plot(pupils, ax):
    assert mix("y ~ x + (1|cls)", pupils, ["w", "w2"], True).plot.weights(ax=ax) is ax
    assert [label.get_text() for label in ax.get_xticklabels()] == ["Observations", "cls"]


@pytest.mark.parametrize("name", ["gaussian", "logit", "ordinal"])
def test_posterior_plot_shows_the_fits_mode_and_mean(pupils, ax, name):
    y, family = OUTCOMES[name]
    fit = mix(f"{y} ~ x + (1|cls)", pupils, ["w1", None], family=family)
    assert fit.plot.posterior(7, ax=ax) is ax
    lines = {line.get_label(): line.get_xdata() for line in ax.lines}
    assert len(lines["nodes"]) == 13
    assert lines["mode"][0] == pytest.approx(fit.conditional_modes["cls"].Intercept[7])
    assert lines["mean"][0] == pytest.approx(fit.conditional_means["cls"].Intercept[7], abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["gaussian", "poisson", "ordinal"])
def test_the_plot_of_effects_shows_the_marginal_means(pupils, ax, name):
    y, family = OUTCOMES[name]
    fit = mix(f"{y} ~ x * f + (1|cls)", pupils.assign(f=pupils.f + "$_$"), family=family)
    line = fit.plot.effects("x", by="f", ax=ax).lines[0]
    means = fit.marginal_means("f", at={"x": line.get_xdata()}).loc["a$_$"].estimate
    np.testing.assert_allclose(line.get_ydata(), means[:: len(means) // 25])
    assert len(ax.lines) == len(ax.collections) == len(ax.get_legend().texts)


def test_the_plot_of_a_factor_s_effects(pupils, ax):
    fit = mix("y ~ x + f + (1|cls)", pupils)
    points = fit.plot.effects("f", by="flag", ax=ax).lines[1].get_ydata()
    np.testing.assert_allclose(points, fit.marginal_means("f", over="flag").estimate[1::2])


def test_each_group_s_line(fits, ax):
    segments = fits[1].plot.groups("Days", ax=ax).collections[0].get_segments()
    ends = fits[1].fittedvalues.to_numpy().reshape(18, 10)[:, [0, -1]]
    np.testing.assert_allclose([segment[[0, -1], 1] for segment in segments], ends)


def test_the_plot_of_influence_names_the_largest(fits, ax):
    distances = fits[1].influence().cooks_distance
    fits[1].plot.influence(ax=ax)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), distances.sort_values(ascending=False))
    assert ax.texts[0].get_text() == str(distances.idxmax())


def test_plots_that_share_an_axis_keep_their_points_beside_their_names(sample):
    figure, panels = pyplot.subplots(1, 2, sharey=True)
    fits = [
        mix(f"math ~ {terms} + (1|school)", sample) for terms in ("escs + sex", "sex + private")
    ]
    for fit, panel in zip(fits, panels, strict=True):
        fit.plot.coefficients(ax=panel)
    names = [label.get_text() for label in panels[0].get_yticklabels()]
    assert names == ["escs", "sex[T.male]", "private"]
    for fit, panel in zip(fits, panels, strict=True):
        drawn = {names[round(row)]: estimate for estimate, row in panel.lines[0].get_xydata()}
        assert drawn == fit.params.drop("Intercept").to_dict()
    with pytest.raises(InputError, match="several axes"):
        fits[0].plot.qq(ax=panels)
    pyplot.close(figure)


def test_latex_takes_subscripts_and_separate_accents(fits):
    latex = model_table(fits[0], labels={"Days": "γ₀₁ e\u0301"}).as_latex()
    assert r"$\gamma$$_{0}$$_{1}$ é" in latex
