"""The arguments that a call's `study` fills in."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from .._errors import Note, listed
from .._specification import Specification
from ..frames._plausible import read_plausible_values
from ..frames._source import Source
from ..frames._subset import names_in, read_subset
from ..imputation._data_sets import views_of
from ..survey._conventions import Conventions
from ..survey._replicates import JackknifeZones
from ..survey._strata import StratifiedDesign
from ..survey._studies import resolve_study
from ..weights._reading import one_for_each_level

Columns = Mapping[str, Sequence[str]]  # the plausible values under each name


def subset_views(
    sources: list[Source], subset: object, given: Columns | None, study: object
) -> list[Source]:
    """The data sets that `subset` can tell apart: each frame, or each value that it names.

    A view is a frame in which a name such as "math" stands for one of its plausible values, those
    `given` or else the study's.
    """
    names = names_in(subset)
    stated = {} if given is None else read_plausible_values(given)
    columns = {name: stated[name] for name in names if name in stated}
    if study is not None:
        conventions = Conventions(resolve_study(study), sources[0])
        columns |= conventions.plausible_values([name for name in names if name not in stated], [])
    return views_of(sources, columns)


def conventions_for(
    sources: list[Source], subset: object, given: Columns | None, study: object
) -> Conventions:
    """The study's conventions, judged on the rows of the first frame that `subset` ever chooses.

    A query on plausible values chooses other rows under each, and a row counts if any chooses it. A
    view's `number` is the position of its frame.
    """
    views = [view for view in subset_views(sources, subset, given, study) if view.number == 0]
    chosen = np.any([read_subset(view, subset, []) for view in views], axis=0)
    return Conventions(resolve_study(study), sources[0], chosen)


def with_values_found(
    conventions: Conventions, names: Iterable[str], given: Columns | None, notes: list[Note]
) -> dict[str, Sequence[str]]:
    """The plausible values that were given, and the study's for any other of the names."""
    others = [name for name in dict.fromkeys(names) if name not in (given or {})]
    return {**conventions.plausible_values(others, notes), **(given or {})}


def with_study(asked: Specification, sources: list[Source], notes: list[Note]) -> Specification:
    """The call with the study's choice for each argument that was left out.

    Those are the total weights of the rows and of each level, size scaling, the plausible values,
    and the design. A note, put first, says which were chosen. Groups that would join different
    units of the study are refused.
    """
    if asked.study is None:
        return asked
    conventions = conventions_for(sources, asked.subset, asked.plausible_values, asked.study)
    formula, spec = asked.parsed_formula, asked
    choices: list[str] = []

    # From the most groups to the fewest: the lowest level first, as the weights are listed.
    groupings = sorted(formula.groupings(), key=lambda g: -conventions.count(g.columns))
    for grouping in groupings:
        conventions.check_ids(grouping.columns)
    conventions.check_psus(asked.design)
    if asked.weights is None:
        weights = [conventions.row_weight()]
        of_groups = [conventions.group_weight(grouping.columns) for grouping in groupings]
        spec = replace(spec, weights=[*weights, *of_groups], cWeights=False)
        choices.append("the weights above")
    for weight in one_for_each_level(spec.weights, len(sources[0]))[:1]:  # the rows', if any
        notes += conventions.repeated_students(weight)
    if asked.scaling is None and asked.estimator.takes_scaling:
        spec = replace(spec, scaling="size")
        choices.append("size scaling")

    names, given = [*formula.names(), *names_in(asked.subset)], asked.plausible_values
    values = with_values_found(conventions, names, given, notes)
    spec = replace(spec, plausible_values=values or given)
    for name, columns in values.items():
        if name not in (given or {}):
            choices.append(f"{columns[0]} to {columns[-1]} for '{name}'")

    study = conventions.study
    # Any `cov_type` but the default and "small_sample" asks for errors of its own kind. A method
    # that cannot take zero weights cannot take the study's replicates.
    wants_design = (
        asked.cov_type in ("wemix", "small_sample") and asked.estimator.allows_zero_weights
    )
    if asked.design is None and wants_design and study.design:
        # The column of the full-sample weight that the replicate weights belong to. None means the
        # rows' weight in the model, which is that very column unless the user chose the weights.
        replicated = None if asked.weights is None else conventions.column(study.weight)
        design = conventions.design(replicated, notes)
        if design is None:
            design = _without_design_columns(conventions, groupings[-1].columns, notes)
        elif isinstance(design, JackknifeZones):
            choices.append(f"the zones {listed([design.zone, design.half])}")
        else:
            choices.append("the design above")
        spec = replace(spec, design=design)
    if choices:
        notes.insert(0, Note(f"The conventions of {study.name} gave {'; '.join(choices)}.", None))
    return spec


def _without_design_columns(
    conventions: Conventions, top_level: Sequence[str], notes: list[Note]
) -> StratifiedDesign | None:
    """The study's first stage as the PSUs, if the model's top-level groups are smaller.

    Otherwise None, which makes those groups the PSUs. A note says which; it is a warning if the
    file seems to have the jackknife zones under other names.
    """
    design, units, psus = None, "the top-level groups", conventions.first_stage()
    if psus and conventions.count(psus) < conventions.count(top_level):
        # `psus` is the country's column, if any, and then the stage's id. Ids are read within
        # strata, so where they restart the countries are made the strata.
        do_restart = conventions.count(psus[-1:]) < conventions.count(psus)
        design = StratifiedDesign(psus[0] if do_restart else None, psus[-1])
        units = f"the groups of '{psus[-1]}'"
    text = (
        f"The file lacks the columns of {conventions.study.name}'s design, such as its replicate "
        f"weights, so the errors treat {units} as independent draws."
    )
    if renamed := conventions.renamed_design_columns():
        notes.append(Note(f"{text} To use {listed(renamed)}, give them their own names back."))
    else:
        notes.append(Note(text, None))
    return design
