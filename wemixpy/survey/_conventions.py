"""A study's conventions, applied to the columns that a file has."""

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from .._arrays import BoolArray, FloatArray
from .._errors import InputError, Note, listed
from ..formula._hints import column_hint, without_digits
from ..frames._columns import read_ids, read_numbers
from ..frames._nesting import combined_codes
from ..frames._plausible import in_order_of_numbers
from ..frames._source import Source
from ..weights._reading import Product
from ._designs import SurveyDesign
from ._replicates import JackknifeZones, ReplicateDesign
from ._strata import StratifiedDesign
from ._studies import KnownStudy, Study, alternatives

_MERGE_SUFFIX = "[_.][xy]"  # what a merge in pandas or R adds to a column that both files have
_SINGLE_PRECISION = 1e-6  # by which two files' copies of a number may differ
_ROUNDING = 1e-3  # the relative error of a weight in a file that prints few digits


@dataclass(frozen=True)
class Conventions:
    """Finds a study's weights, design, ids and plausible values among a file's columns.

    Columns are judged on the rows in `chosen`, which may be one country of many.
    """

    study: Study
    source: Source
    chosen: BoolArray | slice = field(default_factory=lambda: slice(None))

    def __post_init__(self) -> None:
        """Refuse a file that has one column because it was read with the wrong separator."""
        if len(self.source.places) == 1 and (hint := column_hint("", self.source.places)):
            raise InputError(f"The data lacks the columns of {self.study.name}.{hint}")

    def matching(self, pattern: str | None) -> list[str]:
        """The columns of the first alternative that the rows have, in the order of their numbers.

        Where cycles were stacked, those of another cycle are empty, and do not count.

        The copies that a merge makes of a column, such as W_x and W_y, count as one if they agree,
        and as none if they do not. A column with the plain name goes before its copies.
        """
        for one in alternatives(pattern) if pattern else ():
            twins: dict[str, list[str]] = {}
            for name in self._named(f"(?:{one})(?:{_MERGE_SUFFIX})?"):
                is_plain = re.fullmatch(one, name, re.IGNORECASE)
                if self._filled(name).any():
                    # Listed under the name without the two characters of a merge's suffix.
                    twins.setdefault(name if is_plain else name[:-2], []).append(name)
            found = [self._one_of(stem, names) for stem, names in twins.items()]
            if any(found):
                return [name for name in found if name]
        return []

    def _named(self, pattern: str) -> list[str]:
        """All the columns whose names match, even empty ones."""
        names = [name for name in self.source.places if re.fullmatch(pattern, name, re.IGNORECASE)]
        return sorted(names, key=in_order_of_numbers)

    def _filled(self, name: str) -> BoolArray:
        """For each chosen row, whether the column has a value."""
        return self.source.column(name).notna().to_numpy()[self.chosen]

    def _one_of(self, stem: str, twins: list[str]) -> str | None:
        """Of the columns that a merge made of one, the fullest; None if they disagree.

        A column that still has the plain name `stem` is taken as it is.
        """
        if stem in twins:
            return stem
        rows = self._filled(twins[0]) & self._filled(twins[-1])
        first, last = (self.source.column(twins[k])[self.chosen][rows] for k in (0, -1))
        if first.dtype.kind in "iuf" and last.dtype.kind in "iuf":
            agree = np.allclose(first, last, rtol=_SINGLE_PRECISION, atol=0)
        else:  # codes and names of the same countries, say
            agree = np.array_equal(first.factorize()[0], last.factorize()[0])
        return max(twins, key=lambda name: self._filled(name).sum()) if agree else None

    def renamed_design_columns(self) -> list[str]:
        """Columns that begin like the study's zones or replicates, but could not serve as those."""
        design = self.study.design
        if isinstance(design, ReplicateDesign):
            return self._named(f"(?:{_pattern_of(design)})[_.].+")
        if not isinstance(design, JackknifeZones):
            return []
        return self._named(f"(?:{design.zone}|{design.half})[_.].+")

    def column(self, pattern: str | None) -> str | None:
        """The one column that matches; None if none does, and an InputError if several do."""
        found = self.matching(pattern)
        if len(found) > 1:
            raise InputError(
                f"The columns {listed(found)} all fit {self.study.name}'s '{pattern}'. Keep one."
            )
        return found[0] if found else None

    def row_weight(self) -> str:
        """The column of the rows' total weight.

        Raises InputError if the file lacks it, or links students to teachers. That weight would
        then count a student once for each teacher, so the user must name another.
        """
        name = self.column(self.study.weight)
        if not name:
            raise InputError(
                f"The data has no column '{self.study.weight}', the weight of the rows in "
                f"{self.study.name}. Keep it when you read the file, or name the weights yourself."
            )
        if self._is_teacher_linked(name):
            raise InputError(self.repeated_students(name)[0].text)
        return name

    def repeated_students(self, weight: object) -> list[Note]:
        """A warning if the rows' weight is the study's for students, and a student has several."""
        study = self.study
        if not isinstance(study, KnownStudy) or not isinstance(weight, str):
            return []
        if weight != self.column(study.weight):
            return []
        fault = f"'{weight}' counts some students several times, since they have several rows."
        if self._is_teacher_linked(weight):
            # If the file has none of them, TIMSS's usual names serve as examples.
            links = self.matching(study.link_weights) or ["MATWGT", "SCIWGT", "TCHWGT"]
            text = (
                f"{fault} A file that links students to teachers has weights of its own, such as "
                f"{listed(links)}. Name the one for your subject as the rows' weight, or keep one "
                "row for each student."
            )
            return [Note(text)]
        if self._repeats_students(study, weight):
            return [Note(f"{fault} Unless that is meant, keep one row for each student.")]
        return []

    def _is_teacher_linked(self, weight: str) -> bool:
        """Whether the rows are pairs of a student and a teacher, with some student in several."""
        study = self.study
        if not isinstance(study, KnownStudy):
            return False
        link_weights = self.matching(study.link_weights)
        if self.column(study.student):
            has_links = bool(link_weights or self.matching(study.links))
            return has_links and self._repeats_students(study, weight)
        # Without the students' ids it shows in a weight that is shared out among the teachers.
        total = self._numbers(weight)
        linked = (self._numbers(name) for name in link_weights)
        return any(((link > 0) & (link < (1 - _ROUNDING) * total)).any() for link in linked)

    def _repeats_students(self, study: KnownStudy, weight: str) -> bool:
        """Whether an id repeats with the same weight; in stacked cycles it repeats with another."""
        if not (student := self.column(study.student)):
            return False
        # A repeat shows as fewer distinct combinations than there are complete rows.
        ids = [*self.first_stage(), student, weight]
        return bool(self.count(ids) < np.all([self._filled(name) for name in ids], axis=0).sum())

    def _numbers(self, name: str) -> FloatArray:
        return read_numbers(self.source.column(name), name)[self.chosen]

    def design(self, weight: str | None, notes: list[Note]) -> SurveyDesign | None:
        """The study's design with the file's own column names, or None if the file lacks them.

        `weight` names the full-sample weight that the replicate columns belong to. None means the
        rows' own weight in the analysis. If only some of those columns are there, it warns.
        """
        design = self.study.design
        if isinstance(design, ReplicateDesign):
            names = self.matching(_pattern_of(design))
            if names and len(names) < (self.study.replicates or 0):
                text = (
                    f"The data has {len(names)} of {self.study.name}'s {self.study.replicates} "
                    "replicate weights. Standard errors need them all; keep every one."
                )
                notes.append(Note(text))
            return replace(design, columns=names, weight=weight) if names else None
        if isinstance(design, JackknifeZones):
            zone = self.column(design.zone)
            half = self.column(design.half)
            return replace(design, zone=zone, half=half) if zone and half else None
        if isinstance(design, StratifiedDesign):
            strata = self.column(design.strata)
            psu = self.column(design.psu)
            # The file must have each of the two columns that the study names.
            is_whole = bool(strata) == bool(design.strata) and bool(psu) == bool(design.psu)
            return replace(design, strata=strata, psu=psu) if is_whole else None
        return None

    def plausible_values(self, names: Iterable[str], notes: list[Note]) -> dict[str, list[str]]:
        """The columns of each name that stands for plausible values, as "math" does in PISA.

        The pattern under the key "{}" serves any name that the study does not list. A name that is
        itself a column stays that column, with a warning if it could have meant several values. A
        name that the study lists, or whose pattern fits some column, must give the values of one
        score.
        """
        patterns = {name.lower(): p for name, p in self.study.plausible_values.items()}
        found = {}
        for name in names:
            pattern = patterns.get(name.lower(), patterns.get("{}", ""))
            pattern = pattern.replace("{}", re.escape(name))
            columns = self.matching(pattern)
            if name not in self.source.places:
                if columns or name.lower() in patterns or self._named(pattern):
                    self._check_values(name, pattern, columns, notes)
                    found[name] = columns
            elif len(columns) > 1:
                text = (
                    f"'{name}' is a column of the data, and was used as it is. To pool the "
                    f"plausible values {listed(columns, 2)}, rename or drop that column."
                )
                notes.append(Note(text))
        return found

    def _check_values(self, name: str, pattern: str, columns: list[str], notes: list[Note]) -> None:
        """Refuse `columns` that are not the values of one score, and warn if some are lacking.

        Pooling takes at least two. They are of several scores if their names differ in more than
        digits, or are numbered beyond both their own count and any that the study has had. Some are
        lacking if their numbering has gaps, or they are fewer than the study's greatest count and
        match no other.
        """
        study = self.study
        if len(columns) < 2:
            empty = [column for column in self._named(pattern) if column not in columns]
            cause = f"the data has {f'only {listed(columns)}' if columns else 'none of them'}"
            way_out = "Keep all of them when you read the file, or merge them in."
            if empty:
                cause = f"{listed(empty, 2)} are empty in these rows"
                way_out = "Use rows that have this score."
            raise InputError(
                f"'{name}' stands for plausible values of {study.name}, but {cause}. {way_out}"
            )
        counts = study.value_counts if isinstance(study, KnownStudy) else ()
        stems = [re.sub(f"{_MERGE_SUFFIX}$", "", column.lower()) for column in columns]
        is_one_score = len(set(map(without_digits, stems))) == 1
        serials = _serial_numbers(stems)
        highest = max((int(serial) for serial in serials if serial.isdigit()), default=0)
        if not is_one_score or (counts and highest > max(*counts, len(columns))):
            raise InputError(
                f"'{name}' could mean several sets of plausible values: {listed(columns, 12)}. "
                "Name those that you want in `plausible_values`."
            )
        is_short = bool(counts) and len(columns) not in counts and len(columns) < max(counts)
        if is_short or highest > len(columns):
            text = (
                f"'{name}' lacks some plausible values: it has {listed(columns, 10)}. Keep all of "
                "them, or the figures will differ from the published ones."
            )
            notes.append(Note(text))

    def first_stage(self) -> list[str]:
        """The columns that identify the first stage's units, if the file has them."""
        return self._ids(0)

    def _ids(self, stage: int) -> list[str]:
        """The id columns from the country down to a stage; none if the file lacks the stage's."""
        patterns = [self.study.countries, *list(self.study.stages)[: stage + 1]]
        found = [self.column(pattern) for pattern in patterns]
        return [name for name in found if name] if len(found) > 1 and found[-1] else []

    def count(self, columns: Sequence[str]) -> int:
        """How many groups these columns form."""
        ids = [read_ids(self.source.column(name), name, [])[self.chosen] for name in columns]
        return int(combined_codes(ids).max(initial=-1)) + 1

    def _stages(self) -> list[tuple[int, list[str]]]:
        """The stages whose ids the file has: the number of each, and the ids down to it."""
        return [(k, ids) for k in range(len(self.study.stages)) if (ids := self._ids(k))]

    def check_ids(self, columns: Sequence[str]) -> None:
        """Refuse groups that are formed by a stage's id alone, if that starts afresh above it.

        School 1 of two countries would otherwise be one group. That shows if the ids above the
        stage split the groups further. The stages are tried from the last, up to the one that the
        groups are.
        """
        groups = self.count(columns)
        for _, ids in reversed(self._stages()):
            # The groups are those of this id, though perhaps under another column's name.
            is_copy = self.count(ids[-1:]) == groups == self.count([ids[-1], *columns])
            if (ids[-1] in columns or is_copy) and self.count([*ids, *columns]) > groups:
                above = next(n for n in reversed(ids) if self.count([n, *columns]) > groups)
                raise InputError(
                    f"The ids of '{ids[-1]}' start afresh in each '{above}', so they would join "
                    f"different groups. Write (1|{above}:{ids[-1]}) or (1|{above}/{ids[-1]}), or "
                    "fit each country apart with mix_by."
                )
            if ids[-1] in columns and self.count(ids) == groups:
                return

    def check_psus(self, design: SurveyDesign | None) -> None:
        """Refuse PSUs that are named by a stage's id, if that starts afresh within their strata."""
        if not isinstance(design, StratifiedDesign):
            return
        columns = [name for name in (design.strata, design.psu) if isinstance(name, str)]
        for _, ids in self._stages():
            if ids[-1] == design.psu and self.count([*ids, *columns]) > self.count(columns):
                raise InputError(
                    f"The ids of '{design.psu}' start afresh in each of {listed(ids[:-1])}, so as "
                    "`psu` they would join different groups. Leave `psu` out, or give it a column "
                    "that combines those ids."
                )

    def group_weight(self, columns: Sequence[str]) -> str | Product | None:
        """The total weight of the groups that these columns form; None if they were not sampled.

        It is that of a stage of sampling. Tried in turn are a stage whose id is named and whose
        units are the groups, one whose units are the groups under another name, and one whose id
        is named and whose units the groups divide.

        Countries, and groups made of whole first-stage units, were not sampled. Any other grouping
        raises InputError.
        """
        stages = self._stages()
        groups = self.count(columns)
        # An id that is named decides; a school with a single class is then still a school.
        for stage, ids in reversed(stages):
            if ids[-1] in columns and self.count(ids) == groups:
                return self._stage_weight(stage)
        for stage, ids in stages:
            if self.count(ids) == groups == self.count([*ids, *columns]):
                return self._stage_weight(stage)
        for stage, ids in reversed(stages):
            if ids[-1] in columns:  # parts of its units, all of which were taken
                return self._stage_weight(stage)
        country = self.column(self.study.countries)
        if country and list(columns) == [country]:
            return None
        # stages[0][1] are the ids of the first stage that the file has.
        if stages and self.count([*stages[0][1], *columns]) == self.count(stages[0][1]) > groups:
            return None  # whole units of the first stage, as in a region
        raise InputError(
            f"{self.study.name} has no stage of sampling that matches the groups of "
            f"{listed(columns)}; its ids are {listed(self.study.stages)}. Use one of those, or "
            "pass `weights`."
        )

    def _stage_weight(self, stage: int) -> str | Product:
        """The first of the stage's alternatives, such as "A|B*C", whose columns the file has.

        A factor that the file's cycle does not have is left out. Raises InputError if none is
        whole.
        """
        ids, pattern = list(self.study.stages.items())[stage]
        for one in alternatives(pattern):
            factors = re.split(r"(?<=\w)\*(?=\w)", one)
            found = [self.column(factor) for factor in factors if not self._is_unneeded(factor)]
            if all(found):
                names = tuple(map(str, found))
                return names[0] if len(names) == 1 else Product(names)
        raise InputError(
            f"The data lacks the weight for the groups of '{self.column(ids)}': in "
            f"{self.study.name} it is {' or '.join(alternatives(pattern))}. "
            f"{self.study.missing_weight} For a level without a weight, pass `weights` with None."
        )

    def _is_unneeded(self, factor: str) -> bool:
        """Whether the file is of a cycle without this factor: its others give the whole weight."""
        study = self.study
        if not isinstance(study, KnownStudy) or factor != study.later_factor or self.column(factor):
            return False
        weight = self.column(study.weight)
        others = self.matching(study.factors)
        if not (weight and others):
            return False
        total = self._numbers(weight)
        product = np.prod([self._numbers(name) for name in others], axis=0)
        return not (np.abs(product - total) > _ROUNDING * total).any()


def _serial_numbers(names: list[str]) -> list[str]:
    """What differs between the names: 1 to 5 for MRPS11 to MRPS15, as for PV1MATH to PV5MATH."""
    start = len(os.path.commonprefix(names))
    end = len(os.path.commonprefix([name[start:][::-1] for name in names]))
    return [name[start : len(name) - end].lstrip("0") for name in names]


def _pattern_of(design: ReplicateDesign) -> str:
    """A study's replicate columns as one pattern, in whichever form they were given."""
    pattern = design.columns.pattern if isinstance(design.columns, re.Pattern) else design.columns
    return pattern if isinstance(pattern, str) else f"({'|'.join(pattern)})"
