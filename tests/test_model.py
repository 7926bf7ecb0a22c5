import pickle

import numpy as np
import pytest
import sympy

import amle
from amle import Model, ModelError


def test_parameters_come_in_order_of_appearance_drift_first():
    assert Model("b*(a - x)", "s*x^a").params == ("b", "a", "s")
    assert Model("b*(a - x)", "s", params=["s", "a", "b"]).params == ("s", "a", "b")


@pytest.mark.parametrize("name", ["beta", "gamma", "lambda", "S", "N", "E", "I", "κ", "pi", "double", "p1", "v3"])
def test_any_name_is_an_ordinary_parameter(name):
    model = Model(f"{name}*(alpha - x)", "sigma")
    assert model.params == (name, "alpha", "sigma")
    assert amle.logpdf(model, [1, 2, 3], 0, 1, 0.1) == amle.logpdf("vasicek", [1, 2, 3], 0, 1, 0.1)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("-x^2", -0.49),
        ("2^-x", 2**-0.7),
        ("2^3^x", 2**3**0.7),
        ("1/2*x - 3/4/x", 0.35 - 0.75 / 0.7),
        ("ln(x) − 1e-1", np.log(0.7) - 0.1),
        ("cot(x) + sech(x) + arctan(x)", 1 / np.tan(0.7) + 1 / np.cosh(0.7) + np.arctan(0.7)),
        ("--x", 0.7),
        ("x*exp(1e9*log(1.000000001))", 0.7 * 1.000000001**1e9),
        ("(12*x)^0.123456789 + 2^x", 8.4**0.123456789 + 2**0.7),
        ("log(3*x^2) + exp(1 - 2*log(x))", np.log(1.47) + np.e / 0.49),
        ("sqrt(4*x*(1 - x))/exp(x)^2", np.sqrt(0.84) * np.exp(-1.4)),
    ],
)
@pytest.mark.parametrize("domain", [(None, None), (0, None)])
def test_formulas_mean_what_they_do_in_mathematics(formula, expected, domain):
    at_the_mean = amle.logpdf(Model(formula, "s", domain=domain), [1], 0.7, 0.7 + expected + 1, 1, method="euler")
    assert at_the_mean == pytest.approx(-0.5 * np.log(2 * np.pi) - 0.5, rel=1e-13)


@pytest.mark.parametrize(
    ("drift", "cause"),
    [
        ("a*(b - x", "bad syntax.*end of the formula"),
        ("2x", "character 2: bad syntax"),
        ("", "bad syntax"),
        ("x²", "syntax"),
        ("exp*x", "needs an argument"),
        ("erf(x)", "unknown function 'erf'"),
        ("kappa(alpha - x)", "product with"),
        ("__import__('os').getcwd()", "unknown function"),
        ("x.real", "bad syntax"),
        ("abs(x)", "not a smooth"),
        ("max(x, 0)", "not a smooth"),
        ("sqrt((x - a)^2)", "not smooth"),
        ("a*(b - X)", "written x"),
        ("x/(1 - 1)", "division by zero"),
        ("log(-1)*x", "not a finite real"),
        ("9^9^9^9", "too large"),
        ("((x^99)^99)^99", "too large"),
        ("1e999999999*x", "out of range"),
        ("x+" * 600 + "x", "too long"),
        ("(" * 30 + "x" + ")" * 30, "nesting"),
        ("-" * 900 + "x", "nesting"),
        ("+".join(f"a{i}" for i in range(17)), "too many parameters"),
        (None, "must be a string"),
    ],
)
def test_a_bad_formula_is_refused_with_its_cause(drift, cause):
    with pytest.raises(ModelError, match=cause):
        Model(drift, "sigma")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"params": ["a"]}, "leaves out s"),
        ({"params": ["a", "s", "z"]}, "no parameter.*z"),
        ({"params": ["a", "s", "a"]}, "repeats a"),
        ({"domain": (1, 0)}, "empty"),
        ({"domain": 0}, "pair"),
        ({"bounds": {"z": (0, 1)}}, "bounds names z"),
        ({"bounds": {"a": (np.nan, 1)}}, "range of a"),
    ],
)
def test_bad_options_are_refused(options, cause):
    with pytest.raises(ModelError, match=cause):
        Model("a*x", "s", **options)


def test_sympy_expressions_keep_their_constants():
    x, k, e = sympy.symbols("x k E")
    model = Model(sympy.pi * k - 0.1234567890123456 * x, e)
    expected = amle.logpdf("vasicek", [0.1234567890123456, np.pi / 0.1234567890123456, 2], 0, 1, 0.1)
    assert amle.logpdf(model, {"k": 1, "E": 2}, 0, 1, 0.1) == pytest.approx(expected, rel=1e-14)
    with pytest.raises(ModelError, match="smooth"):
        Model(sympy.Abs(x), e)


def test_a_model_is_an_immutable_hashable_picklable_value():
    model = Model("a*x", "s", domain=(0, np.inf), bounds={"s": (0, None)}, name="mine")
    assert {model, pickle.loads(pickle.dumps(model)), eval(repr(model))} == {model}
    assert model.domain == (0, None)
    assert model != Model("a*x", "s")
    with pytest.raises(AttributeError, match="immutable"):
        model.drift = "x"
    with pytest.raises(TypeError):
        model.bounds["a"] = (0, 1)


def test_catalogue_names_ignore_case_and_a_slip_gets_a_suggestion():
    assert amle.logpdf("OU", [1, 2, 3], 0, 1, 0.1) == amle.logpdf(amle.models.vasicek, [1, 2, 3], 0, 1, 0.1)
    with pytest.raises(ModelError, match="Did you mean 'vasicek'"):
        amle.logpdf("vasichek", [1, 2, 3], 0, 1, 0.1)


@pytest.mark.parametrize(("model", "order"), [("cir", 15), ("ckls", 9), ("cir", 0), ("cir", 2.5), ("cir", "auto")])
def test_an_order_past_the_limits_is_refused(model, order):
    with pytest.raises(ModelError, match="order"):
        amle.Likelihood(model, [1, 2], 1, order=order)


def test_a_steep_power_does_not_lose_its_term_to_underflow():
    steep = Model("-a*(x/5000)^100", "s", domain=(0, None))
    assert amle.logpdf(steep, [1, 1], 5000, 4999, 1, method="euler") == pytest.approx(-0.5 * np.log(2 * np.pi))
    with pytest.raises(ModelError, match="too small for a double"):
        amle.logpdf(Model("-a*exp(x)*exp(-750)", "s"), [1, 1], 750, 749, 1)
