"""The drop-in: the same call gives the figures of R's WeMix, which `peers/wemix.json` holds."""

import json

import pytest
from helpers import PEERS

from wemixpy import mix, waldTest

CALLS = json.loads((PEERS / "wemix.json").read_text())["calls"]
# Outside the linear model WeMix differentiates numerically, and places its nodes otherwise.
TOLERANCES = {"gaussian": 1e-5, "binomial": 1e-3, "poisson": 1e-3}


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
    tolerance = TOLERANCES[call["arguments"].get("family", "gaussian")]
    assert list(fit.coef.index) == list(theirs["coef"])
    assert fit.coef.to_dict() == pytest.approx(theirs["coef"], rel=tolerance)
    assert list(fit.SE) == pytest.approx(theirs["SE"], rel=tolerance)
    assert fit.vars.to_dict() == pytest.approx(theirs["vars"], rel=tolerance)
    # With a slope our grid leaves out its corners, which costs 0.003 in 950.
    assert fit.lnl == pytest.approx(theirs["lnl"], rel=tolerance / 100)

    ours = {variance_key(row.grp, row.var1, row.var2): row for row in fit.varDF.itertuples()}
    for row in theirs["varDF"]:
        found = ours[variance_key(row["grp"], row["var1"], row["var2"])]
        assert found.vcov == pytest.approx(row["vcov"], rel=tolerance)
        # With three levels WeMix forms these errors level by level, as the manual says.
        if "SEvcov" in row and fit.levels == 2:
            assert found.SEvcov == pytest.approx(row["SEvcov"], rel=tolerance)

    for arguments, test in zip(call["waldTest"], theirs["waldTest"], strict=True):
        found = waldTest(fit, **arguments)
        assert found.Wald == pytest.approx(test["Wald"], rel=tolerance)
        assert (found.df, found.p) == (test["df"], pytest.approx(test["p"], abs=tolerance))
