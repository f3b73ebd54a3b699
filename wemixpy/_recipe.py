"""All that is needed to make a fit again."""

from dataclasses import dataclass, replace

from ._arrays import IntArray
from ._specification import Specification


@dataclass(frozen=True, eq=False)
class Recipe:
    """A call, and what sets a fit that was derived from another apart from that call's own fit.

    Following a fit's recipe gives that very fit, so `update` and the questions that read further
    columns need not know where it came from.

    Attributes
    ----------
    call : the arguments, before a study fills any in. A lazy frame in it is already collected, and
        a part's frames and arrays are already cut.
    data_set : which plausible value or imputed frame, from 0, if it is the fit to just one.
    left_out : for a null model, the positions in each data set of the rows that its parent dropped.
    is_unweighted : whether the weights only choose the rows and serve the centering and the design.
    """

    call: Specification
    data_set: int | None = None
    left_out: tuple[IntArray, ...] = ()
    is_unweighted: bool = False

    def with_data(self, data: object) -> "Recipe":
        return replace(self, call=replace(self.call, data=data))

    def as_text(self) -> str:
        call = replace(self.call, weights=None) if self.is_unweighted else self.call
        return call.as_call() + ("" if self.data_set is None else f".fits[{self.data_set}]")
