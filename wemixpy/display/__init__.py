"""Summaries, tables and plots. Private.

_summary, _model_table: what a summary and a table of models say; _labels has their words.
_tables: the grid of cells that both are built of.
_table_formats, _table_files: that grid as text, HTML and LaTeX, and in Word and Excel.
_report: paragraphs and grids together.
_latex: any text, escaped.
_plots: `fit.plot`, and the plots of coefficients.
_effect_plots: those of predictions and influence.
_axes: what the plots share.

Sizes, paddings, colours and opacities are our own choices, for looks alone. A fit has an analysis
for each data set (plausible value or imputation), and level 0 is its lowest grouping. A family has
`levels` if the outcome is categorical, `predictor_names` if it is multinomial, and
`absorbs_intercept` if it is ordinal. A label's `.python` and `.r` are its two spellings.
"""
