"""A study's conventions, applied to the columns that a file has."""

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from .._arrays import BoolArray
from .._errors import InputError, Note, listed
from ..formula._hints import without_digits
from ..formula._values import recoded
from ..frames._columns import read_ids, read_labels, read_numbers
from ..frames._nesting import combined_codes
from ..frames._plausible import in_order_of_numbers
from ..frames._source import Source
from ..weights._reading import Product
from ._designs import SurveyDesign
from ._replicates import JackknifeZones, ReplicateDesign
from ._strata import StratifiedDesign
from ._studies import KnownStudy, Study, alternatives

_MERGE_SUFFIX = "_[xy]"  # what pandas.merge adds to a column that both files have
_ROUNDING = 1e-3  # of the weights in a file


@dataclass(frozen=True)
class Conventions:
    """Ids are judged on the rows in `chosen`, which may be one country of many."""

    study: Study
    source: Source
    chosen: BoolArray | slice = field(default_factory=lambda: slice(None))

    def matching(self, pattern: str | None) -> list[str]:
        """The columns of the first alternative that the rows have, in the order of their numbers.

        Where cycles were stacked, those of another cycle are empty, and do not count.
        """
        for suffix in ("", _MERGE_SUFFIX):
            for one in alternatives(pattern) if pattern else ():
                names = self._named(f"(?:{one}){suffix}" if suffix else one)
                if found := [name for name in names if self._filled(name).any()]:
                    return self._without_twins(found) if suffix else found
        return []

    def _named(self, pattern: str) -> list[str]:
        names = [name for name in self.source.places if re.fullmatch(pattern, name, re.IGNORECASE)]
        return sorted(names, key=in_order_of_numbers)

    def _filled(self, name: str) -> BoolArray:
        return self.source.column(name).notna().to_numpy()[self.chosen]

    def _without_twins(self, names: list[str]) -> list[str]:
        """Of each column that a merge made two of, the fuller, provided that the two agree."""
        twins: dict[str, list[str]] = {}
        for name in names:
            twins.setdefault(name[:-2], []).append(name)
        for stem, pair in twins.items():
            first, last = (read_labels(self.source.column(pair[k]), stem, []) for k in (0, -1))
            differs = first.codes != recoded(last, first.categories)
            if (differs[self.chosen] & self._filled(pair[0]) & self._filled(pair[-1])).any():
                raise InputError(
                    f"A merge has made two columns of {self.study.name}'s '{stem}', "
                    f"{listed(pair)}, and they differ. Rename the one that belongs to these rows "
                    f"to '{stem}'."
                )
        return [max(pair, key=lambda name: self._filled(name).sum()) for pair in twins.values()]

    def column(self, pattern: str | None) -> str | None:
        found = self.matching(pattern)
        if len(found) > 1:
            raise InputError(
                f"The columns {listed(found)} all fit {self.study.name}'s '{pattern}'. Keep one."
            )
        return found[0] if found else None

    def row_weight(self, notes: list[Note]) -> str:
        name = self.column(self.study.weight)
        if not name:
            raise InputError(
                f"The data has no column '{self.study.weight}', the weight of the rows in "
                f"{self.study.name}. Keep it when you read the file, or name the weights yourself."
            )
        if isinstance(self.study, KnownStudy):
            self._check_one_row_each(self.study, name, notes)
        return name

    def _check_one_row_each(self, study: KnownStudy, weight: str, notes: list[Note]) -> None:
        """A teacher-linked file repeats each student, with the whole weight on every row."""
        if not (student := self.column(study.student)):
            return
        # The ids of stacked cycles repeat too, but with other weights.
        ids = [*self.first_stage(), student, weight]
        rows = int(np.all([self._filled(name) for name in ids], axis=0).sum())
        if (students := self.count(ids)) == rows:
            return
        fault = (
            f"The data has {rows:,} rows for {students:,} students, so '{weight}' counts some "
            "students several times."
        )
        link_weights = self.matching(study.link_weights)
        if link_weights or self.matching(study.links):
            raise InputError(
                f"{fault} A file that links students to teachers has weights of its own, such as "
                f"{listed(link_weights or ['MATWGT', 'SCIWGT', 'TCHWGT'])}. Name the one for your "
                "subject as the rows' weight, or keep one row for each student."
            )
        notes.append(Note(f"{fault} Unless that is meant, keep one row for each student."))

    def design(self, weight: str | None, notes: list[Note]) -> SurveyDesign | None:
        """None if the file lacks its columns. `weight` is the one that replicates go with."""
        design = self.study.design
        if isinstance(design, ReplicateDesign):
            columns = design.columns
            pattern = columns.pattern if isinstance(columns, re.Pattern) else columns
            pattern = pattern if isinstance(pattern, str) else f"({'|'.join(pattern)})"
            names = self.matching(pattern)
            if names and len(names) < (self.study.replicates or 0):
                text = (
                    f"The data has {len(names)} of {self.study.name}'s {self.study.replicates} "
                    "replicate weights. Standard errors need them all; keep every one."
                )
                notes.append(Note(text))
            return replace(design, columns=names, weight=weight) if names else None
        if isinstance(design, JackknifeZones):
            zone, half = self.column(design.zone), self.column(design.half)
            return replace(design, zone=zone, half=half) if zone and half else None
        if isinstance(design, StratifiedDesign):
            strata, psu = self.column(design.strata), self.column(design.psu)
            is_whole = bool(strata) == bool(design.strata) and bool(psu) == bool(design.psu)
            return replace(design, strata=strata, psu=psu) if is_whole else None
        return None

    def plausible_values(self, names: Iterable[str], notes: list[Note]) -> dict[str, list[str]]:
        """For those of the names that stand for plausible values."""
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
        """They must be the values of one score, and all of them."""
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
        is_one_score = len({without_digits(column.lower()) for column in columns}) == 1
        serials = _serial_numbers(columns)
        is_numbered_on = serials == [str(k + 1) for k in range(len(columns))]
        if not is_one_score or (counts and len(columns) > max(counts) and not is_numbered_on):
            raise InputError(
                f"'{name}' could mean several sets of plausible values: {listed(columns, 12)}. "
                "Name those that you want in `plausible_values`."
            )
        has_gap = any(serial.isdigit() and int(serial) > len(columns) for serial in serials)
        if has_gap or (counts and len(columns) not in counts and len(columns) < max(counts)):
            text = (
                f"'{name}' lacks some plausible values: it has {listed(columns, 10)}. Keep all of "
                "them, or the figures will differ from the published ones."
            )
            notes.append(Note(text))

    def first_stage(self) -> list[str]:
        """The columns that identify its units, if the file has them."""
        return self._ids(0)

    def _ids(self, stage: int) -> list[str]:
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
        """Refuse groups that are formed by a stage's id alone, if that starts afresh above it."""
        own = self.count(columns)
        for _, ids in reversed(self._stages()):
            is_copy = self.count(ids[-1:]) == own == self.count([ids[-1], *columns])
            if (ids[-1] in columns or is_copy) and self.count([*ids, *columns]) > own:
                above = next(n for n in reversed(ids) if self.count([n, *columns]) > own)
                raise InputError(
                    f"The ids of '{ids[-1]}' start afresh in each '{above}', so they would join "
                    f"different groups. Write (1|{above}:{ids[-1]}) or (1|{above}/{ids[-1]}), or "
                    "fit each country apart with mix_by."
                )
            if ids[-1] in columns and self.count(ids) == own:
                return

    def group_weight(self, columns: Sequence[str]) -> str | Product | None:
        """The total weight of the groups that these columns form; None if they were not sampled."""
        stages, own = self._stages(), self.count(columns)
        # An id that is named decides; a school with a single class is then still a school.
        for stage, ids in reversed(stages):
            if ids[-1] in columns and self.count(ids) == own:
                return self._stage_weight(stage)
        for stage, ids in stages:
            if self.count(ids) == own == self.count([*ids, *columns]):
                return self._stage_weight(stage)
        for stage, ids in reversed(stages):
            if ids[-1] in columns:  # parts of its units, all of which were taken
                return self._stage_weight(stage)
        country = self.column(self.study.countries)
        if country and list(columns) == [country]:
            return None
        if stages and self.count([*stages[0][1], *columns]) == self.count(stages[0][1]) > own:
            return None  # whole units of the first stage, as in a region
        raise InputError(
            f"{self.study.name} has no stage of sampling that matches the groups of "
            f"{listed(columns)}; its ids are {listed(self.study.stages)}. Use one of those, or "
            "pass `weights`."
        )

    def _stage_weight(self, stage: int) -> str | Product:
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
        weight, others = self.column(study.weight), self.matching(study.factors)
        if not (weight and others):
            return False
        total, *factors = (read_numbers(self.source.column(n), n) for n in [weight, *others])
        gaps = np.abs(np.prod(factors, axis=0) - total) > _ROUNDING * total
        return not gaps[self.chosen].any()


def _serial_numbers(columns: list[str]) -> list[str]:
    """What differs between the names: 1 to 5 for MRPS11 to MRPS15, as for PV1MATH to PV5MATH."""
    names = [column.lower() for column in columns]
    start = len(os.path.commonprefix(names))
    end = len(os.path.commonprefix([name[start:][::-1] for name in names]))
    return [name[start : len(name) - end].lstrip("0") for name in names]
