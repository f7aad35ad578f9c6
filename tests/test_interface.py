"""A program written against commit 1e8f883 keeps working: its names, flags, outputs and sites."""

import json
from pathlib import Path
from unittest.mock import ANY

import interface
import jax
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro import handlers

import censoro as cs
from censoro.cli import commands, main
from censoro.cli.parser import build_parser

TESTS = Path(__file__).parent
RECORD = json.loads((TESTS / "interface.json").read_text())


def test_names_and_signatures():
    assert list(interface.name_breaks(RECORD["names"], interface.describe_names())) == []


def test_base_classes():
    bases = interface.describe_bases()
    for name, recorded in RECORD["bases"].items():
        assert set(recorded) <= set(bases[name]), name


def test_subcommands_and_flags():
    options = interface.describe_options(build_parser(), "censoro")
    assert list(interface.option_breaks(RECORD["options"], options)) == []


def test_columns_of_the_data_sets():
    for name, columns in RECORD["datasets"].items():
        assert list(cs.datasets.load(name))[: len(columns)] == columns


@pytest.mark.parametrize(
    ("old", "new", "faults"),
    [
        ("(a, b=1, *, c=2)", "(a, b=1, d=3, *, e=4, c=2, **more)", []),
        ("(a, /, b, *, c)", "(a, b=1, c=2)", []),
        ("(a, b=1)", "(a)", ["b is gone"]),
        ("(a, b=1)", "(a, c=1)", ["b is gone"]),
        ("(a, b)", "(b, a)", ["a has moved", "b has moved"]),
        ("(a, b=1)", "(a, c=0, b=1)", ["b has moved"]),
        ("(a)", "(a, b)", ["b is new and required"]),
        ("(a)", "(a, *, b)", ["b is new and required"]),
        ("(a, b=1)", "(a, *, b=1)", ["b is now keyword-only"]),
        ("(a)", "(a, /)", ["a is now positional-only"]),
        ("(a=None)", "(a)", ["a no longer defaults to None"]),
        ("(a='ph')", "(a='po')", ["a no longer defaults to 'ph'"]),
        ("(a, **style)", "(a)", ["**style is gone"]),
        ("(a, *more)", "(a, b=1, *more)", ["*more has moved"]),
    ],
)
def test_the_comparison_of_signatures(old, new, faults):
    assert list(interface.signature_breaks(old, new)) == faults


def test_the_comparison_of_names():
    old = {"A": "class(x)", "A.f": "method(t)", "A.n": "attribute"}
    assert not list(interface.name_breaks(old, old | {"g": "function(y)"}))
    for change in ({"A": "class"}, {"A.f": "method(u)"}, {"A.n": "method()"}):
        assert list(interface.name_breaks(old, old | change)), change
    assert list(interface.name_breaks(old, {"A": "class(x)"})) == ["A.f is gone", "A.n is gone"]


def test_the_comparison_of_flags():
    flag = {"values": 1, "required": False, "default": "a", "choices": ["a", "b"]}
    old = {"run --x": flag}
    wider = {"run --x": flag | {"choices": ["a", "b", "c"]}, "run --y": flag}
    assert not list(interface.option_breaks(old, wider | {"new FILE": flag | {"required": True}}))
    for change in ({"values": 0}, {"required": True}, {"default": "b"}, {"choices": ["a"]}):
        assert list(interface.option_breaks(old, {"run --x": flag | change})), change
    assert list(interface.option_breaks(old, {"run --y": flag})) == ["run --x is gone"]
    assert list(interface.option_breaks(old, old | {"run --y": flag | {"required": True}}))


@pytest.mark.parametrize("by", [[], ["--by", "arm"]])
def test_the_commands_csv_and_json(by, as_a_script, monkeypatch):
    groups = cs.load(TESTS / "storage" / "format_1.nc")
    one = next(iter(groups.values()))
    monkeypatch.setattr(commands, "fit", lambda *_, **__: groups if by else one)
    Path("d.csv").write_text("left,right,arm\n1,2,a\n3,4,b\n")
    main(["fit", "d.csv", *by, "--csv", "s.csv", "--json", "s.json"])

    columns = ["group"] * bool(by) + ["time", "estimate", "sd", "lower", "upper"]
    header = Path("s.csv").read_text(encoding="utf-8-sig").splitlines()[0]
    assert header.split(",")[: len(columns)] == columns
    document = json.loads(Path("s.json").read_text())
    fit = document["fits"][0]
    for part, keys in (
        (document, "censoro file seed level given converged warnings survival fits"),
        (document["survival"][0], " ".join(columns)),
        (fit, "group rows subjects prior num_chains num_samples converged diagnostics"),
        (fit["diagnostics"][0], "quantity r_hat ess_bulk ess_tail"),
    ):
        assert set(keys.split()) <= set(part)


INTERVALS = cs.SurvivalData([0, 1, 2, 3, 4], [2, 3, 5, None, 6])
# The sampler chooses how many slots a curve without a grid has.
SLOTS = ANY


def site_shapes(model):
    """The shape of each site's value. Nothing is compiled or run."""

    def values(key):
        trace = handlers.trace(handlers.seed(model, key)).get_trace()
        return {name: site["value"] for name, site in trace.items() if site["type"] != "plate"}

    return {name: value.shape for name, value in jax.eval_shape(values, jax.random.key(0)).items()}


@pytest.mark.parametrize(
    ("prior", "sites"),
    [
        (lambda: None, {"S": (SLOTS, 2), "S_scale": (), "S_shape": ()}),
        (
            lambda: cs.DirichletPrior(mass=dist.Gamma(2.0, 1.0)),
            {"S": (SLOTS, 2), "S_scale": (), "S_shape": (), "S_mass": ()},
        ),
        (lambda: cs.DirichletPrior(grid=[1, 2, 4]), {"S": (4, 2), "S_scale": (), "S_shape": ()}),
        (lambda: cs.DirichletPrior(grid=3), {"S": (3, 2), "S_scale": (), "S_shape": ()}),
        (
            lambda: cs.DirichletPrior(cs.Exponential(dist.Gamma(2.0, 1.0)), 2.0),
            {"S": (SLOTS, 2), "S_rate": ()},
        ),
    ],
    ids=["default", "learnt mass", "grid of edges", "grid of cells", "own base"],
)
@pytest.mark.parametrize("plate", [(), (2,)], ids=["alone", "in a plate"])
def test_sites(prior, sites, plate, x64):
    def model():
        if plate:
            with numpyro.plate("groups", *plate):
                curves = cs.sample_curve("S", prior(), INTERVALS)
            curve = curves[jax.numpy.array([0, 0, 1, 1, 1])]
        else:
            curve = cs.sample_curve("S", prior(), INTERVALS)
        cs.observe("y", curve, INTERVALS)

    expected = {name: plate + shape for name, shape in sites.items()} | {"y": (5,)}
    shapes = site_shapes(model)
    assert {name: shapes.get(name) for name in expected} == expected
