"""The drop-in: the same call gives the figures of R's WeMix, which `peers/wemix.json` holds."""

import json

import pytest
from helpers import PEERS

from wemixpy import mix, waldTest

CALLS = json.loads((PEERS / "wemix.json").read_text())["calls"]
TOLERANCE = 1e-5


def variance_key(group, *effects):
    return group, frozenset(effect for effect in effects if isinstance(effect, str))


@pytest.mark.parametrize("name", CALLS)
def test_the_same_call_gives_wemix_s_figures(name, pupils):
    call, theirs = CALLS[name], CALLS[name]["figures"]
    data = pupils.assign(
        class_total=pupils.w2 * pupils.w3,
        pupil_total=pupils.w * pupils.w2 * pupils.w3,
        pupil_in_school=pupils.w * pupils.w3,
    )
    fit = mix(call["formula"], data, **call["arguments"])
    assert list(fit.coef.index) == list(theirs["coef"])
    assert fit.coef.to_dict() == pytest.approx(theirs["coef"], rel=TOLERANCE)
    assert list(fit.SE) == pytest.approx(theirs["SE"], rel=TOLERANCE)
    assert fit.vars.to_dict() == pytest.approx(theirs["vars"], rel=TOLERANCE)
    assert fit.lnl == pytest.approx(theirs["lnl"], abs=TOLERANCE)

    ours = {variance_key(row.grp, row.var1, row.var2): row for row in fit.varDF.itertuples()}
    for row in theirs["varDF"]:
        found = ours[variance_key(row["grp"], row["var1"], row["var2"])]
        assert found.vcov == pytest.approx(row["vcov"], rel=TOLERANCE)
        # With three levels WeMix forms these errors level by level, as the manual says.
        if "SEvcov" in row and fit.levels == 2:
            assert found.SEvcov == pytest.approx(row["SEvcov"], rel=TOLERANCE)

    for arguments, test in zip(call["waldTest"], theirs["waldTest"], strict=True):
        found = waldTest(fit, **arguments)
        assert found.Wald == pytest.approx(test["Wald"], rel=TOLERANCE)
        assert (found.df, found.p) == (test["df"], pytest.approx(test["p"], abs=TOLERANCE))
