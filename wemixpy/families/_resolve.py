"""From whatever was passed as `family` to one of ours."""

from collections.abc import Callable
from typing import Any

from .._errors import InputError, listed, nearest, shortened
from ._base import Family
from ._binomial import binomial
from ._gamma import gamma
from ._gaussian import gaussian
from ._multinomial import multinomial
from ._negative_binomial import negative_binomial
from ._ordinal import ordinal
from ._poisson import poisson

FAMILIES: dict[str, Callable[..., Family]] = {
    make.__name__: make
    for make in (gaussian, binomial, poisson, ordinal, negative_binomial, multinomial, gamma)
}


def resolve_family(family: object) -> Family:
    """The family for None, a name, one of our families or its function, or one of statsmodels.

    None is the gaussian. A name or a function gets the default link, and a name may have capitals,
    or a space for the underscore. Anything else is an InputError that suggests the nearest name.
    """
    if family is None:
        return gaussian()
    if isinstance(family, Family):
        return family
    spelling = family.lower().replace(" ", "_") if isinstance(family, str) else None
    for name, make in FAMILIES.items():
        if family is make or spelling == name:
            return make()
    if str(getattr(family, "__module__", "")).startswith("statsmodels."):
        return _from_statsmodels(family)
    # `listed` may show 10 names, which is room for all the families.
    raise InputError(
        f"family={shortened(repr(family))} is not known.{nearest(str(family), FAMILIES)} Use one "
        f"of {listed(FAMILIES, 10)}, or a call like wemixpy.binomial(link='probit')."
    )


def _from_statsmodels(family: Any) -> Family:
    """Our family for a statsmodels family, given as a class or an instance.

    Classes are matched by exact name, since statsmodels derives Probit and CLogLog from Logit.

    A class stands for its default link. It is an InputError if the object is no family, such as the
    model Logit, or one that we lack. `listed` may show 10 names, which is room for all.
    """
    name = (family if isinstance(family, type) else type(family)).__name__
    if not family.__module__.endswith(".families.family"):
        raise InputError(
            f"statsmodels' {name} is not a family. Use one of {listed(FAMILIES, 10)}; for a "
            "logit or probit, family='binomial' or wemixpy.binomial(link='probit')."
        )
    if name == "NegativeBinomial":
        raise InputError(
            "statsmodels' NegativeBinomial holds alpha fixed, while wemixpy estimates it. "
            "Use family='negative_binomial'."
        )
    if name.lower() not in FAMILIES:
        raise InputError(f"The family {name} is not supported. Use one of {listed(FAMILIES, 10)}.")
    link = (family() if isinstance(family, type) else family).link
    return FAMILIES[name.lower()](type(link).__name__.lower())
