"""Reading from the ids how the groups nest, and sorting the rows into them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._arrays import IntArray, Scalar, Tree
from .._errors import InputError
from .._same_label import label_text
from ..formula._split import Grouping
from ..formula._values import recoded

_RADIX_KEYS = 2**16  # numpy sorts 16-bit keys by radix, several times faster than longer ones


@dataclass(frozen=True, eq=False)
class Units:
    """The units of one grouping, such as the schools."""

    grouping: Grouping
    ids: tuple[pd.Categorical, ...]  # for each of the grouping's columns, the id of every unit

    @property
    def name(self) -> str:
        return self.grouping.name

    def __len__(self) -> int:
        return len(self.ids[0])

    def take(self, order: IntArray) -> "Units":
        return Units(self.grouping, tuple(ids[order] for ids in self.ids))

    @cached_property
    def labels(self) -> pd.Index:
        """Each unit's id; for a grouping of several columns, their ids joined by ':'."""
        if len(self.ids) == 1:
            return pd.Index(self.ids[0].categories[self.ids[0].codes].tolist(), name=self.name)
        texts = [":".join(map(label_text, ids)) for ids in zip(*self.ids, strict=True)]
        return pd.Index(texts, name=self.name)

    @cached_property
    def id_order(self) -> IntArray:
        """The positions that sort the units by their ids.

        The first column decides first; lexsort wants that one last.
        """
        return np.lexsort([ids.codes for ids in reversed(self.ids)])

    def locate(self, ids: Mapping[str, pd.Categorical]) -> IntArray:
        """The unit of each new row, or -1.

        It is the position among these units of the one with the row's ids, which are matched by
        their labels; -1 is for ids that are missing or that the fit did not see.
        """
        pairs = zip(self.grouping.columns, self.ids, strict=True)
        new = [recoded(ids[column], fitted.categories) for column, fitted in pairs]
        known = pd.MultiIndex.from_arrays([fitted.codes.astype(np.intp) for fitted in self.ids])
        return known.get_indexer(pd.MultiIndex.from_arrays(new))


def find_units(grouping: Grouping, ids: Mapping[str, pd.Categorical]) -> tuple[Units, IntArray]:
    """The units in the order of their ids, and each row's unit."""
    columns = [ids[name] for name in grouping.columns]
    codes = combined_codes(columns)
    # One row of each unit. Any will do, since they all have its ids.
    first = np.empty(codes.max() + 1, dtype=np.intp)
    first[codes] = np.arange(len(codes))
    return Units(grouping, tuple(column[first] for column in columns)), codes


def combined_codes(columns: Sequence[pd.Categorical]) -> IntArray:
    """Codes from 0 for the combinations that occur; -1 where any column is missing.

    They have no gaps, and are in the order of the first column's levels, then the second's, and so
    on.
    """
    missing = np.any([column.codes < 0 for column in columns], axis=0)
    if missing.any():
        codes = np.full(len(missing), -1)
        codes[~missing] = combined_codes([column[~missing] for column in columns])
        return codes
    codes = columns[0].codes.astype(np.intp)
    for column in columns[1:]:
        # One number for each pair, renumbered at once so that the products cannot overflow.
        codes = pd.factorize(codes * len(column.categories) + column.codes, sort=True)[0]
    present = np.bincount(codes) > 0
    # Close the gaps that unused levels leave.
    return codes if present.all() else (np.cumsum(present) - 1)[codes]


def parents(children: IntArray, owners: NDArray[Scalar]) -> tuple[NDArray[Scalar], IntArray]:
    """The value of `owners` for each child, and the rows that disagree with it.

    Both have an entry for every row, such as its class and its school. If the children are nested
    in the owners, no row disagrees.
    """
    parent = np.zeros(children.max() + 1, dtype=owners.dtype)
    parent[children] = owners
    return parent, np.flatnonzero(parent[children] != owners)


@dataclass(frozen=True, eq=False)
class Nesting:
    """The groups of a model.

    `tree` counts each unit's children. `levels` has the units, lowest level first, each in the
    tree's order. `order` sorts the frame's rows into the tree.
    """

    tree: Tree
    levels: tuple[Units, ...]
    order: IntArray | slice

    def unsorted(self, values: NDArray[Scalar]) -> NDArray[Scalar]:
        """From the tree's order of the rows back to the frame's."""
        result = np.empty_like(values)
        result[..., self.order] = values
        return result

    def unit_of_rows(self, level: int) -> IntArray:
        """Each row's unit at `level`, with the rows in the tree's order.

        Level 0 is the lowest grouping. A unit's rows are adjacent, so its number is repeated for
        each.
        """
        return np.arange(self.tree.sizes[level]).repeat(self.tree.row_counts(level))


def nest(groupings: Sequence[Grouping], ids: Mapping[str, pd.Categorical]) -> Nesting:
    """The tree of groups that the ids form; an InputError if the groupings are not nested.

    The more units a grouping has, the lower its level. From the top down, each level's units are
    sorted by their parents; `rank` is each unit's place after that. The rows are sorted last.

    Two groupings that form the same groups are refused too.
    """
    # For each grouping, lowest level first: its units ([0]) and each row's unit ([1]).
    found = sorted((find_units(g, ids) for g in groupings), key=lambda pair: -len(pair[0]))
    owners = []
    for (lower, children), (upper, above) in zip(found[:-1], found[1:], strict=True):
        parent, strays = parents(children, above)
        if len(strays):
            raise InputError(
                f"The groups '{lower.name}' and '{upper.name}' are not nested: {lower.name} "
                f"'{lower.labels[children[strays[0]]]}' has rows in more than one {upper.name}. If "
                f"the ids restart in each parent, write (1|{lower.name}/{upper.name}) or "
                f"(1|{upper.name}/{lower.name}), with the parent first. Crossed groups cannot "
                "carry level weights; make one of them a fixed effect."
            )
        if len(lower) == len(upper):
            raise InputError(
                f"'{lower.name}' and '{upper.name}' form the same groups, so their variances "
                "cannot be told apart. Keep one of them, and one weight for that level."
            )
        owners.append(parent)

    levels = [found[-1][0]]
    counts: list[IntArray] = []
    rank = np.arange(len(levels[0]))
    # From the level below the top down to the lowest.
    for (units, _), parent in zip(found[-2::-1], owners[::-1], strict=True):
        order = np.argsort(rank[parent], kind="stable")
        counts.insert(0, np.bincount(rank[parent]))
        levels.insert(0, units.take(order))
        rank = np.argsort(order)
    # Each row's lowest unit, by its place in the tree.
    place = rank[found[0][1]]
    tree = Tree((np.bincount(place), *counts))
    # Rows that are in order already get a slice, which copies nothing.
    if (place[1:] >= place[:-1]).all():
        return Nesting(tree, tuple(levels), slice(None))
    keys = place.astype(np.uint16) if len(rank) < _RADIX_KEYS else place
    return Nesting(tree, tuple(levels), np.argsort(keys, kind="stable"))
