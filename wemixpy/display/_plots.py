"""Plots of a fit."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from .._errors import InputError, as_list, check_alpha, listed
from .._same_label import label_text, positions
from ..data._parameters import parameter_records
from ..formula._labels import Effect
from ..formula._names import Name, find
from ..inference._fitted import Fitted
from ..postestimation._group_effects import (
    conditional_effects,
    conditional_sds,
    group_posterior,
    require_one_predictor,
)
from ..postestimation._parameters import tidy
from ..postestimation._predict import Residuals, group_residuals, row_residuals
from ..postestimation._weight_tables import WeightKind, level_names, level_weights
from ..postestimation.margins._curves import means_along
from ..postestimation.margins._expected import PredictionType
from ._axes import GUIDE, axes, dodge, labelled_places, with_axis_labels, wrapped
from ._effect_plots import effects_plot, groups_plot, influence_plot
from ._labels import modelled

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TICKS = 30  # groups whose names fit along an axis
_MANY_DOTS = 500  # from which on they overlap, and are drawn fainter
_NARROW_RANGE = 100  # a log axis that spans less than this factor needs ticks between powers of 10


def _effect_label(effect: Effect, fitted: Fitted) -> str:
    """A random effect in words, for an axis."""
    slope = ":".join(component.python for component in effect.components)
    label = "Random intercept" if effect.is_intercept else f"Random slope of {slope}"
    if effect.category is not None:
        return f"{label}, for '{effect.category}' against '{effect.baseline}'"
    return label + _for_outcome(fitted)


def _for_outcome(fitted: Fitted) -> str:
    """Words for what a categorical outcome's coefficient makes more likely; else nothing."""
    return f", for {modelled(fitted)}" if fitted.family.levels else ""


def coefficient_plot(
    fits: Mapping[str, Fitted], terms: str | Sequence[str] | None, alpha: float, ax: "Axes | None"
) -> "Axes":
    """Estimates and intervals, with a colour for each fit.

    The terms run from the top down. The numbers lay out the figure's height in inches, and how far
    the fits' dots spread within a term's row.
    """
    tables = {name: tidy(fitted, alpha).set_index("term") for name, fitted in fits.items()}
    first = next(iter(fits.values()))
    names = _chosen_terms(first, terms)
    lines = max(wrapped(name).count("\n") + 1 for name in names)
    inches_each = max(0.25 + 0.12 * len(tables), 0.2 * lines)  # room for the dots, and the label
    ax = axes(ax, height=max(2.2, 1 + len(names) * inches_each))
    places = labelled_places(ax.yaxis, names)
    for k, (name, table) in enumerate(tables.items()):
        rows = table.loc[names]
        place = places + dodge(k, len(tables), room=0.7)
        reach = np.array([rows.estimate - rows.conf_low, rows.conf_high - rows.estimate])
        ax.errorbar(rows.estimate, place, xerr=reach, fmt="o", markersize=4, label=name)
    ax.axvline(0, **GUIDE)
    ax.set_ylim(max(ax.get_yticks()) + 0.5, -0.5)
    if len(tables) > 1:
        ax.legend(frameon=False)
    return with_axis_labels(ax, f"Estimate and confidence interval{_for_outcome(first)}", "")


def forest_plot(
    fits: Mapping[Hashable, Fitted],
    mean: pd.DataFrame | None,
    term: str | None,
    alpha: float,
    ax: "Axes | None",
) -> "Axes":
    """One parameter in each part, in order of size, above their average.

    By default it is the first that is no intercept. `mean` is the tidy table of the average, or
    None to draw none. The numbers set the figure's height, and the margins in rows.
    """
    first = next(iter(fits.values()))
    records = (name for fitted in fits.values() for name in parameter_records(fitted.model))
    names = list({name.label: name for name in records}.values())
    intercepts = [effect.label for effect in first.labels if effect.is_intercept]
    slopes = [name for name in names if name.label not in intercepts]
    term = (names[find(term, names)] if term else slopes[0]).label.python
    tables = []
    for part, fitted in fits.items():
        label = label_text(part) + ("" if fitted.converged else " (not converged)")
        tables.append(tidy(fitted, alpha).assign(label=label))
    rows = pd.concat(tables)
    rows = rows[rows.term == term].sort_values("estimate", ascending=False)
    labels = list(rows.label)
    lines = max(wrapped(label).count("\n") + 1 for label in labels)
    ax = axes(ax, height=1.3 + 0.17 * lines * (len(rows) + 2))  # inches for each line of a label
    averages = [] if mean is None else list(mean[mean.term == term].itertuples())
    wanted = [*range(len(rows)), *(len(rows) + 0.5 for _ in averages)]  # set off from the parts
    labels += ["Average"] * len(averages)
    places = labelled_places(ax.yaxis, labels, wanted, fontsize="small")
    ax.hlines(places[: len(rows)], rows.conf_low, rows.conf_high, linewidth=1)
    ax.plot(rows.estimate, places[: len(rows)], "o", markersize=4)
    for row in averages:
        ax.axvspan(row.conf_low, row.conf_high, color="C1", alpha=0.15, linewidth=0)
        ax.plot([row.conf_low, row.conf_high], [places[-1]] * 2, color="C1")
        ax.plot(row.estimate, places[-1], "D", color="C1", markersize=5)
    # A line at 0 only if the intervals reach it, so that it does not stretch the axis.
    if rows.conf_low.min() < 0 < rows.conf_high.max():
        ax.axvline(0, **GUIDE)
    ax.set_ylim(max(ax.get_yticks()) + 0.8, -0.8)
    return with_axis_labels(ax, f"{term}, with its confidence interval{_for_outcome(first)}", "")


def _chosen_terms(fitted: Fitted, terms: str | Sequence[str] | None) -> list[str]:
    """The fixed effects to plot; by default not the intercept, which dwarfs the rest.

    A model that has nothing else shows its intercept.
    """
    names = fitted.names()
    if not names:
        raise InputError("The model has no fixed effects to plot. Add a predictor.")
    if terms is not None:
        return [_found(term, fitted.labels).python for term in as_list(terms)]
    return [effect.python for effect in fitted.labels if not effect.is_intercept] or names


def _found(name: object, effects: Sequence[Effect]) -> Effect:
    """The effect that the user names, in any spelling."""
    return effects[find(name, [Name.of(effect) for effect in effects], "coefficient")]


class Plots:
    """The plots of a fit, reached as ``fit.plot``. Each takes ``ax`` and returns it.

    A ``group`` is a grouping's name, the lowest by default. An ``effect`` is one of its random
    effects, the first by default. A pooled fit shows its first data set's residuals.

    Examples
    --------
    >>> from wemixpy import datasets, mix
    >>> fit = mix("Reaction ~ Days + (Days|Subject)", datasets.sleepstudy())
    >>> fit.plot.caterpillar(effect="Days").get_ylabel()
    'Random slope of Days'
    """

    def __init__(self, fitted: Fitted) -> None:
        self._fitted = fitted

    def _level(self, group: str | None) -> tuple[int, str]:
        """The position and name of a grouping, the lowest by default."""
        # The first name is that of the rows, which are no grouping.
        names = level_names(self._fitted.model)[1:]
        if group is not None and group not in names:
            raise InputError(f"The fit has no grouping '{group}'. It has {listed(names)}.")
        return (0, names[0]) if group is None else (names.index(group), group)

    def _effect(self, level: int, effect: str | None) -> tuple[int, Effect]:
        """The position and label of one of a level's random effects, the first by default."""
        effects = self._fitted.model.predictors.random[level]
        found = effects[0] if effect is None else _found(effect, effects)
        return effects.index(found), found

    def caterpillar(
        self,
        group: str | None = None,
        effect: str | None = None,
        alpha: float = 0.05,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """The groups' conditional means in order, with intervals from their conditional SDs."""
        level, group = self._level(group)
        found = self._effect(level, effect)[1]
        means = conditional_effects(self._fitted, "means")[group][found.python].sort_values()
        sds = conditional_sds(self._fitted)[group][found.python][means.index]
        # Half the width of a normal interval.
        reach = special.ndtri(1 - check_alpha(alpha) / 2) * sds
        ax = axes(ax)
        rank = np.arange(1.0, len(means) + 1)
        if len(means) <= _MOST_TICKS:
            rank = labelled_places(ax.xaxis, list(map(str, means.index)), list(rank), rotation=90)
        ax.vlines(rank, means - reach, means + reach, color="0.6", linewidth=0.7)
        ax.plot(rank, means.to_numpy(), "o", markersize=3)
        ax.axhline(0, **GUIDE)
        return with_axis_labels(
            ax, f"{group}, in order of effect", _effect_label(found, self._fitted)
        )

    def coefficients(
        self,
        terms: str | Sequence[str] | None = None,
        alpha: float = 0.05,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """The fixed effects with their intervals; all but the intercept by default."""
        return coefficient_plot({"fit": self._fitted}, terms, alpha, ax)

    def effects(
        self,
        x: str,
        by: str | None = None,
        *,
        at: Mapping[str, object] | None = None,
        type: PredictionType = "response",
        alpha: float = 0.05,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """`Fit.marginal_means` along a predictor, with bands, and a line for each value of ``by``.

        A numeric ``by`` is shown at its 10th, 50th and 90th percentile, and one that is not in the
        model splits the rows, as ``over`` does. ``at`` gives values for ``x``, ``by`` or others.
        """
        table = means_along(self._fitted, x, by, at=at, type=type, alpha=alpha)
        return effects_plot(self._fitted, table, type, ax)

    def groups(
        self,
        x: str,
        group: str | None = None,
        *,
        type: PredictionType = "response",
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Each group's fitted line over its own range of ``x``, averaged over its own rows."""
        return groups_plot(self._fitted, x, self._level(group)[0], type, ax)

    def influence(self, term: str | None = None, ax: "Axes | None" = None) -> "Axes":
        """Each top-level group's Cook's distance, or its move of one parameter."""
        return influence_plot(self._fitted, term, ax)

    def _residuals(self, group: str | None, effect: str | None) -> tuple[Residuals, str]:
        """The residuals of the rows or of a grouping, and their label.

        They are the first data set's. A grouping's are the modes of one of its effects.
        """
        analysis = self._fitted.analyses[0]
        if group is None:
            way_out = "Pass a `group` to plot its effects."
            require_one_predictor(analysis.model, "A plot of the rows' residuals", way_out)
            return row_residuals(analysis), "Residual"
        level, group = self._level(group)
        place, found = self._effect(level, effect)
        label = f"{_effect_label(found, self._fitted)}, by {group}"
        return group_residuals(analysis, level, place), label

    def residuals(
        self, group: str | None = None, effect: str | None = None, ax: "Axes | None" = None
    ) -> "Axes":
        """Residuals, or a ``group``'s effects, against predictions; a dot's area is its weight."""
        (values, predicted, weights), label = self._residuals(group, effect)
        ax = axes(ax)
        opacity = 0.8 if len(values) < _MANY_DOTS else 0.4
        # A dot of the mean weight has an area of 12 square points.
        ax.scatter(predicted, values, s=12 * weights / weights.mean(), alpha=opacity, linewidths=0)
        ax.axhline(0, **GUIDE)
        return with_axis_labels(
            ax, "Fitted value" if group is None else "Mean fixed prediction", label
        )

    def qq(
        self, group: str | None = None, effect: str | None = None, ax: "Axes | None" = None
    ) -> "Axes":
        """Residuals, or a ``group``'s effects, against weighted normal quantiles."""
        (values, _, weights), label = self._residuals(group, effect)
        # NaN sorts last, and is cut off.
        order = np.argsort(values)[: np.isfinite(values).sum()]
        values = values[order]
        weights = weights[order] / weights[order].sum()
        # Each value stands at the middle of its share of the weight: (i - 1/2) / n if all are
        # equal.
        quantiles = special.ndtri(np.cumsum(weights) - weights / 2)
        mean = values @ weights
        ax = axes(ax)
        ax.scatter(quantiles, values, s=10, linewidths=0)
        # The line of a normal with the same weighted mean and standard deviation.
        ax.plot(quantiles, mean + np.sqrt((values - mean) ** 2 @ weights) * quantiles, **GUIDE)
        return with_axis_labels(ax, "Normal quantile", label)

    def weights(self, kind: WeightKind = "total", ax: "Axes | None" = None) -> "Axes":
        """Each level's ``"total"`` or ``"conditional"`` weights, as box plots on a log scale."""
        names, weights = zip(*level_weights(self._fitted.model, kind), strict=True)
        ax = axes(ax)
        ax.boxplot(weights, widths=0.5, flierprops={"markersize": 2})
        ax.set_xticks(range(1, len(names) + 1), [wrapped(name) for name in names])
        is_narrow = max(map(np.max, weights)) < _NARROW_RANGE * min(map(np.min, weights))
        # Minor ticks at 2, 3 and 5 times a power of 10 are about evenly spaced on a log axis.
        ax.set_yscale("log", subs=(2, 3, 5) if is_narrow else None)
        ax.yaxis.set_major_formatter("{x:g}")
        if is_narrow:
            ax.yaxis.set_minor_formatter("{x:g}")
        return with_axis_labels(ax, "", f"{kind.capitalize()} weight")

    def posterior(
        self,
        unit: object,
        effect: str | None = None,
        nQuad: int | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """The posterior of one lowest-level group's effect, with its quadrature nodes.

        All other effects are held at their modes, and a pooled fit shows its first data set.
        """
        analysis = self._fitted.analyses[0]
        units = analysis.model.nesting.levels[0]
        place = int(positions([unit], units.labels)[0])
        # `positions` is negative for a label that is not found.
        if place < 0:
            raise InputError(
                f"'{units.name}' has no group '{unit}'. It has {listed(units.labels)}."
            )
        column, found = self._effect(0, effect)
        curve = group_posterior(analysis, place, column, nQuad)
        ax = axes(ax)
        ax.plot(curve.grid, curve.density, color="C0", label="posterior")
        ax.plot(curve.grid, curve.normal, "--", color="C1", label="normal approximation")
        ax.vlines(curve.nodes, 0, curve.heights, color="0.6", linewidth=0.8)
        ax.plot(curve.nodes, curve.heights, "o", color="C0", markersize=4, label="nodes")
        ax.axvline(curve.mode, color="C1", linewidth=1, label="mode")
        ax.axvline(curve.mean, color="C2", linewidth=1, label="mean")
        ax.legend(frameon=False, fontsize="small")
        return with_axis_labels(
            ax, f"{_effect_label(found, self._fitted)}, {units.name} {unit}", "Density"
        )
