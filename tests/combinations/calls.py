"""A call of `mix`, in two halves: the model that is asked for, and the form in which it is asked.

No figure may depend on the form. Text names a column as ``{x}`` and a label as ``{fb!r}``, and each
call spells them in its own way.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from wemixpy import mix

from . import sample

LABELS = ["fa", "fb", "fc", "east", "north", "west", "Chile", "Peru", "ya", "yb", "yc"]


@dataclass(frozen=True)
class Form:
    """How a call is put. The defaults are the plainest way."""

    convert: Callable = pd.DataFrame.copy
    index: str | None = "labels"  # what tells the rows: "labels", "positions", or nothing
    order: str = "sorted"  # or "shuffled", or "shuffled apart" for each imputed frame
    names: dict = field(default_factory=dict)  # of columns and labels
    conditional: bool = False
    weights_as: str = "name"  # or "array" or "series"
    fpc_as: str = "name"
    subset_as: str = "flag"  # a column made beforehand; or "query", "array" or "series"
    plausible: bool = False  # plausible values in place of imputed frames
    restarting_ids: bool = False


@dataclass(frozen=True)
class Call:
    seed: int = 0
    outcome: str = "{y}"
    draw: Callable | None = None  # see sample.data_sets
    ratios: str | None = None  # the method that exponentiates this family's coefficients
    fixed: str = "{x} + {z} + {f}"
    slope: bool = False
    classes: bool = False
    data_sets: int = 1
    keep: str | None = None  # the subset, as a query
    missing: dict = field(default_factory=dict)  # for a column, the query of its missing rows
    design: Callable | None = None  # of the call
    centre: tuple = ()  # "group", "grand" or both
    options: dict = field(default_factory=dict)
    form: Form = Form()
    only: Callable | None = None  # cuts or changes the list of frames

    # Spelling

    def name(self, plain):
        return self.form.names.get(plain, plain)

    def spell(self, text):
        def spelt(found):
            name = self.name(found[1])
            return repr(name) if found[2] else name if name.isidentifier() else f"`{name}`"

        return re.sub(r"\{(\w+)(!r)?\}", spelt, text)

    def plainly(self, label):
        """A label of a result, as the plain call would have it."""
        label = str(label).replace("`", "").replace(" ** ", "^")
        for plain, name in sorted(self.form.names.items(), key=lambda pair: -len(pair[1])):
            label = label.replace(name, plain)
        return re.sub("room:school|school:room", "cls", label)

    def formula(self, fixed=None, slope=None):
        slope = self.slope if slope is None else slope
        random = "({x}|{school})" if slope else "(1|{school})"
        if self.classes and self.form.restarting_ids:
            random = f"{random} + (1|{{room}}:{{school}})" if slope else "(1|{school}/{room})"
        elif self.classes:
            random += " + (1|{cls})"
        return self.spell(f"{self.outcome} ~ {fixed or self.fixed} + {random}")

    # Data

    @cached_property
    def frames(self):
        """The data sets under plain names, with the subset in the column `keep`."""
        frames = sample.data_sets(self.draw, self.data_sets, self.seed)
        for frame in frames:
            frame["keep"] = frame.eval(Call().spell(self.keep)) if self.keep else True
            for column, query in self.missing.items():
                frame[column] = frame[column].mask(frame.eval(query))
        return self.only(frames) if self.only else frames

    def row_order(self, k=0):
        """The rows' labels, in the order in which data set k is handed over."""
        labels = self.frames[k].index
        if self.form.order == "sorted":
            return labels
        seed = k if self.form.order == "shuffled apart" else 0
        return labels[np.random.default_rng(seed).permutation(len(labels))]

    def dressed(self, frame):
        """A plain frame under this call's names and labels."""
        labels = {label: self.name(label) for label in LABELS}
        text = [name for name in frame if frame[name].dtype.kind not in "biuf"]
        frame = frame.assign(**{name: frame[name].map(labels) for name in text})
        return frame.rename(columns=self.form.names)

    def value_columns(self):
        count = range(1, len(self.frames) + 1)
        return {self.name(c): [f"{self.name(c)}_{k}" for k in count] for c in sample.IMPUTED}

    def pandas_frames(self):
        frames = [self.dressed(f.loc[self.row_order(k)]) for k, f in enumerate(self.frames)]
        if not self.form.plausible:
            return frames
        columns = self.value_columns()
        values = {
            column: frame[name]
            for name in columns
            for column, frame in zip(columns[name], frames, strict=True)
        }
        return [frames[0].drop(columns=list(columns)).assign(**values)]

    def column(self, plain, given_as):
        """A column as an argument: by name, by position or by index."""
        if given_as == "name":
            return self.name(plain)
        values = self.frames[0][plain].loc[self.row_order()]
        if given_as == "array":
            return values.to_numpy()
        if self.form.index == "labels":
            return values.iloc[::-1]
        return self.form.convert(values.to_frame())[plain]

    # Arguments

    def weight_columns(self):
        if self.form.conditional:
            return ["c1", "c2", "w3"] if self.classes else ["c12", "w3"]
        return ["w1", "w2", "w3"] if self.classes else ["w1", "w3"]

    def sample_arguments(self):
        """Those that `mix` and `describe` share, made anew since a stream serves once."""
        frames = [self.form.convert(frame) for frame in self.pandas_frames()]
        found = {"data": frames if len(frames) > 1 else frames[0]}
        if self.form.plausible:
            found["plausible_values"] = self.value_columns()
        if self.design:
            found["design"] = self.design(self)
        if self.keep and self.form.subset_as in ("flag", "query"):
            found["subset"] = self.spell(self.keep) if self.form.subset_as == "query" else "keep"
        elif self.keep:
            found["subset"] = self.column("keep", self.form.subset_as)
        return found

    def arguments(self):
        found = {"formula": self.formula(), "progress": False, **self.sample_arguments()}
        found["weights"] = [self.column(w, self.form.weights_as) for w in self.weight_columns()]
        found["cWeights"] = self.form.conditional
        if "{x}" in self.fixed and "group" in self.centre:
            found["center_group"] = {self.name("school"): [self.name("x")]}
        if "grand" in self.centre and (terms := re.findall(r"\{[xz]\}", self.fixed)):
            found["center_grand"] = self.spell("~ " + " + ".join(dict.fromkeys(terms)))
        if self.form.plausible and "{z}" not in self.fixed:
            del found["plausible_values"][self.name("z")]
        options = self.options.items()
        return found | {k: self.spell(v) if isinstance(v, str) else v for k, v in options}

    # Fits, and other calls

    @cached_property
    def fit(self):
        return mix(**self.arguments())

    @cached_property
    def plain(self):
        """The same model in the plainest form. Centering uses the level-1 weights as given."""
        return replace(self, form=Form(conditional=self.form.conditional and bool(self.centre)))

    @cached_property
    def smaller(self):
        """The model without f."""
        return replace(self, fixed=self.fixed.replace(" + {f}", ""))

    def with_frames(self, change, **changes):
        frames = change(self.frames)
        return replace(self, only=lambda _: frames, **changes)

    def with_options(self, **options):
        return replace(self, options=self.options | options)
