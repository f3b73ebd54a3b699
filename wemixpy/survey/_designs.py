"""From the `design` argument to a way of getting variances."""

from typing import TypeAlias

from .._errors import InputError, Note
from ..frames._matching import is_by_row
from ._replicates import JackknifeZones, ReplicateDesign, given_replicates, zone_replicates
from ._rows import SurveyRows
from ._sampling import Sampling
from ._strata import StratifiedDesign, jackknife, stratified, top_level_clusters

SurveyDesign: TypeAlias = StratifiedDesign | ReplicateDesign | JackknifeZones


def is_replicated(design: SurveyDesign | None) -> bool:
    return isinstance(design, ReplicateDesign | JackknifeZones)


def row_arguments(design: SurveyDesign | None) -> dict[str, object]:
    """The design's arguments that hold a value for each row, and not a column's name."""
    given = {name: getattr(design, name, None) for name in ("weight", "fpc")}
    return {name: values for name, values in given.items() if is_by_row(values)}


def sampling_of(
    design: SurveyDesign | None, sample: SurveyRows, by_jackknife: bool, notes: list[Note]
) -> Sampling:
    """The design's PSUs or replicates for these rows. `by_jackknife` turns PSUs into replicates.

    Without a design, the top-level groups are the PSUs of a single stratum.
    """
    if isinstance(design, ReplicateDesign):
        return given_replicates(design, sample, notes)
    if isinstance(design, JackknifeZones):
        return zone_replicates(design, sample, notes)
    if not isinstance(design, StratifiedDesign | None):
        raise InputError(
            "`design` must be a wemixpy.StratifiedDesign, ReplicateDesign or JackknifeZones, "
            f"not a {type(design).__name__}."
        )
    clusters = top_level_clusters(sample) if design is None else stratified(design, sample, notes)
    return jackknife(clusters, sample) if by_jackknife else clusters
