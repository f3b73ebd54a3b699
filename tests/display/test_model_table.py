"""Models side by side, in every format."""

import docx
import numpy as np
import openpyxl
import pytest
from helpers import OUTCOMES

from wemixpy import DataWarning, InputError, mix, model_table, split_weights

HOSTILE = '=HYPERLINK("x") <b>&_% \\input{x} $a$'


def rows_of(table):
    return [" ".join(line.split()) for line in table.as_text().splitlines()]


@pytest.mark.parametrize("name", OUTCOMES)
def test_every_figure_of_every_family_is_there(pupils, name):
    y, family = OUTCOMES[name]
    fit = mix(f"{y} ~ x + (x|cls)", pupils, ["w1", "w2"], True, family=family, nQuad=3)
    text = "\n".join(rows_of(model_table([fit.null_model(), fit], digits=3, stars=False)))
    for row in fit.tidy().itertuples():
        assert f"{row.estimate:.3f} ({row.std_error:.3f})\n".replace("nan", "n/a") in text
    for words in (f"{fit.icc['cls']:.3f}\n", "Observations 528 528", "w1, w2", "sandwich"):
        assert words in text


def test_labels_serve_levels_interactions_and_slopes(pupils):
    fit = mix("y ~ x * f + (x|cls)", pupils)
    labels = {"x": "Status", "f": "Type", "cls": "Class", "f[T.c]": "Third", "y": "Score"}
    text = "\n".join(rows_of(model_table(fit, labels)))
    for words in ("Type: b", "Status × Third", "Class: cov(Intercept, Status)", "Outcome: Score"):
        assert words in text
    assert f"Status {fit.params.x:.2f}*** ({fit.bse.x:.2f})" in text


def test_different_rows_and_errors_are_said(pupils):
    fits = {"A": mix("y ~ (1|cls)", pupils), "B": mix("y ~ (1|cls)", pupils[9:], cov_type="sas")}
    with pytest.warns(DataWarning, match="different rows"):
        text = " ".join(rows_of(model_table(fits)))
    assert "different rows" in text and "parentheses (B): sandwich" in text


def test_text_stays_text_in_every_file(pupils, tmp_path):
    fit = mix("y ~ x + (1|cls)", pupils)
    table = model_table({HOSTILE: fit}, {"x": HOSTILE + "\x00", "cls": HOSTILE})
    for suffix in ("docx", "xlsx", "html", "tex", "txt"):
        table.save(tmp_path / f"t.{suffix}")
    cells = [
        [c.text for c in row.cells] for row in docx.Document(tmp_path / "t.docx").tables[0].rows
    ]
    assert cells[0][1] == HOSTILE and cells[3][:2] == [HOSTILE + " ", f"{fit.params.x:.2f}***"]
    sheet = openpyxl.load_workbook(tmp_path / "t.xlsx").active
    assert {cell.data_type for row in sheet for cell in row} == {"s", "n"}
    assert [cell.value for cell in sheet[4]][1:] == pytest.approx([fit.params.x, fit.bse.x])
    assert "<b>" not in (tmp_path / "t.html").read_text()
    assert r"\input" not in (tmp_path / "t.tex").read_text()
    with pytest.raises(InputError, match=r"\.docx"):
        table.save(tmp_path / "t.pdf")


def test_the_summary_fits_80_columns(pupils):
    long = {"x": "a_predictor_with_an_exceedingly_long_name", "cls": "the_id_of_the_pupil_s_class"}
    x, group = long.values()
    data = pupils.assign(y=1e4 * pupils.y).rename(columns=long)
    fit = mix(f"y ~ {x} * f + ({x}|{group})", data, ["w", None], cov_type="small_sample")
    text = fit.summary().as_text()
    assert max(map(len, text.splitlines())) <= 80
    assert f"{x}:f[T.c]" in text and f"{group} {fit.icc[group]:.3f}" in " ".join(text.split())


@pytest.mark.slow
def test_labels_reach_wrapped_factors_nested_groups_and_categories(pupils):
    fit = mix("y ~ relevel(f, ref='b') + factor(x > 0) + (1|school/cls)", pupils)
    text = "\n".join(rows_of(model_table(fit, {"f": "Type", "cls": "Class", "school": "School"})))
    for words in ("Type: c", "Class: Intercept", "ICC: Class", "Groups: School"):
        assert words in text
    fit = mix("f ~ x + (1|school)", pupils, family="multinomial", nQuad=3)
    text = " ".join(rows_of(model_table(fit, {"x": "Status"})))
    assert "b: Status" in text and "against 'a'" in text and "random slopes" not in text


@pytest.mark.parametrize(("name", "heading"), [("logit", "Odds"), ("negative binomial", "Rate")])
@pytest.mark.slow
def test_ratios(pupils, name, heading):
    y, family = OUTCOMES[name]
    fit = mix(f"{y} ~ x + (x|cls)", pupils, family=family, nQuad=3)
    rows = rows_of(model_table(fit, digits=3, stars=False, exponentiate=True))
    ratio = np.exp(fit.params["x"])
    assert rows[3] == f"{heading} ratios" and "With random slopes" in " ".join(rows)
    assert f"x {ratio:.3f} ({ratio * fit.bse['x']:.3f})" in rows
    with pytest.raises(InputError, match="needs the logit or the log link"):
        model_table(mix("y ~ x + (1|cls)", pupils), exponentiate=True)


def test_split_weights_are_named_after_their_source(pupils):
    fit = mix("y ~ x + (1|cls)", pupils, split_weights(pupils, "cls", "w1"), True)
    assert "(split from w1)" in " ".join(rows_of(model_table(fit)))
