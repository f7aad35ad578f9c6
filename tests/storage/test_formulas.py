"""A saved formula is checked before anything in it is evaluated."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import censoro as cs
from censoro.data.design import Design
from censoro.io.stored_formulas import decode_design, encode_design

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "x": RNG.lognormal(size=40),
        "dose (mg)": RNG.integers(1, 4, 40),
        "ph.ecog": RNG.integers(0, 3, 40),
        "old": RNG.random(40) < 0.5,
        "arm": pd.Categorical(RNG.choice(["007", "NA", "男性"], 40), ["NA", "男性", "007"]),
        "day": pd.Timestamp("2020-01-01") + pd.to_timedelta(RNG.integers(900, size=40), "D"),
    }
)


def stored(formula):
    variables, settings = encode_design(Design.learn(formula, TABLE)[0])
    return xr.Dataset(variables), json.loads(json.dumps(settings))


@pytest.mark.parametrize(
    "formula",
    [
        "1",
        "x * arm + old",
        "np.log(x) + I(x**2 / 3) + `dose (mg)` + C(ph.ecog)",
        "bs(x, df=4) + center(Q('dose (mg)')) + cr(x, df=3, constraints='center'):old",
        "C(arm, contr.treatment('007')) + C(ph.ecog, contr.sum) + poly(x, 2)",
        "I((x > 1) & ~old) + arm.isin(['NA']) + C(np.digitize(x, [1, 2], right=True))",
        "np.where(old, x, -1) + old.astype(float) + x.clip(0.5, np.inf)",
    ],
)
def test_a_usual_formula_gives_the_same_terms(formula):
    design, loaded = Design.learn(formula, TABLE)[0], decode_design(*stored(formula))
    assert loaded.terms == design.terms
    np.testing.assert_array_equal(loaded.matrix(TABLE[5:9]), design.matrix(TABLE[5:9]))


@pytest.mark.parametrize(
    "code",
    [
        "x.to_csv(PATH)",
        "np.save(PATH, x)",
        "np.log(x).to_csv(PATH)",
        "open(PATH, 'w')",
        "x.clip(x.to_csv(PATH))",
        "np.log(x, out=x.to_csv(PATH))",
        "x.to_csv(PATH).abs()",
        "(lambda: x.to_csv(PATH))()",
        "[x.to_csv(PATH) for _ in [1]]",
        "x.__class__(x).to_csv(PATH)",
        "x[x.to_csv(PATH)]",
        "C(x, **x.to_csv(PATH))",
    ],
)
def test_code_in_a_file_is_refused_and_not_run(code, tmp_path):
    (dataset, settings), path = stored("x"), tmp_path / "written.npy"
    settings["formula"] = f"I({code.replace('PATH', repr(str(path)))})"
    with pytest.raises(cs.ModelError, match="a file must hold no code"):
        decode_design(dataset, settings)
    assert not path.exists()


def test_what_could_not_be_loaded_is_not_saved():
    with pytest.raises(cs.ModelError, match=r"has x\.rank, .* Compute that column"):
        stored("x.rank()")
    with pytest.raises(cs.ModelError, match="'day' holds datetime.*Turn it into numbers"):
        stored("I(day.dt.year)")


def test_a_formula_that_has_changed_its_meaning_is_refused():
    dataset, settings = stored("np.log(x)")
    with pytest.raises(ValueError, match="other terms"):
        decode_design(dataset.assign(column_0=dataset["column_0"] * 2), settings)
