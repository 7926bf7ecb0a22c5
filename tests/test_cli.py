import json
import subprocess
import sys

import pytest
from support import CIR, REAL_DATA, needs_real_data

import amle
from amle._cli.main import main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(line, *more):
        status = main([*line.split(), *map(str, more)])
        return status, *capsys.readouterr()

    return command


def test_the_example_prints_a_summary_or_json_and_a_plot(run, tmp_path):
    expected = amle.fit("cir", amle.load_example())
    assert run("fit --example --model CIR") == (0, expected.summary() + "\n", "")
    status, output, _ = run("fit --example --model cir --json --plot out.png")
    assert (status, json.loads(output)) == (0, expected.to_dict())
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


def test_every_option_reaches_the_fit(run):
    line = "fit --example --drift k*(a-x) --diffusion s*x^r --domain 0 inf --scale 0.01 --from 1970 --to 1999-12"
    _, output, _ = run(f"{line} --dt 1/2 --order 3 --method log_expansion --fix r=1.5 --cov-type opg --json")
    data = amle.load_example()["1970":"1999"] * 0.01
    expected = amle.fit("ckls", data, 0.5, order=3, method="log_expansion", fixed={"rho": 1.5}, cov_type="opg")
    assert list(json.loads(output)["bse"].values())[:3] == expected.bse.tolist()[:3]
    assert json.loads(output)["nobs"] == 119


def test_a_formula_may_start_with_a_minus_and_a_domain_with_minus_infinity(run):
    status, output, _ = run(
        "simulate --drift -k*x --diffusion s --domain -inf none --params k=1 s=1 -n 2 --dt 1 --x0 -1e-3"
    )
    assert (status, output.splitlines()[:2]) == (0, ["time,x", "0.0,-0.001"])


def test_simulate_writes_what_fit_reads(run):
    assert (
        run("simulate --model cir --params kappa=0.892,alpha=0.09 sigma=0.1817 -n 500 --dt 1/12 --seed 1 -o p.csv")[0]
        == 0
    )
    expected = amle.fit("cir", amle.simulate("cir", CIR, 500, 1 / 12, seed=1), 1 / 12).params.to_dict()
    for dt in ("", "--dt 1/12"):
        assert json.loads(run(f"fit p.csv --model cir --json {dt}")[1])["params"] == pytest.approx(expected, rel=1e-10)


def test_missing_values_are_counted_within_the_chosen_dates(run, tmp_path):
    series = amle.load_example()
    series.iloc[[2, 100, 101]] = float("nan")
    series.iloc[::-1].to_csv(tmp_path / "holes.csv")
    assert "(3 missing values)" in run("fit holes.csv --model cir")[1]
    assert "(2 missing values)" in run("fit holes.csv --model cir --from 1970Q1")[1]
    assert "(3 missing values)" in amle.fit("cir", amle.read_series(tmp_path / "holes.csv")).summary()


def test_an_unreliable_fit_is_printed_and_exits_with_one(run):
    status, output, errors = run("fit --example --model three_halves --order 2 --json")
    assert (status, json.loads(output)["reliable"]) == (1, False)
    assert errors.startswith("amle: warning:")


def test_compare_and_models(run):
    status, output, _ = run("compare --example --model vasicek cir --json")
    assert (status, [row["model"] for row in json.loads(output)]) == (0, ["cir", "vasicek"])
    assert "delta_aic" in run("compare --example")[1]
    assert len(run("models")[1].splitlines()) == 22


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "required"),
        ("fit --model cir", "FILE"),
        ("fit --example", "--model"),
        ("fit --example --drift x", "both"),
        ("fit absent.csv --model cir", "absent.csv"),
        ("fit plain.txt --model cir", "--dt"),
        ("fit plain.txt --model cir --dt 1 --from 2020", "no dates"),
        ("fit --example --model cri", "Did you mean"),
        ("fit --example --model cir --dt 1/0", "not a finite number"),
        ("fit --example --model cir --dt -1/12", "positive"),
        ("fit --example --model cir --from 01/02/1970", "year first"),
        ("fit --example --model cir --from 2050", "No observations"),
        ("fit --example --model cir --fix rho", "NAME=VALUE"),
        ("fit --example --model cir --fix rho=1", "names rho"),
        ("fit --example --model cir --order two", "order"),
        ("fit --example --model cir --plot no/such/folder.png", "folder.png"),
        ("simulate --model cir -n 5 --dt 1", "no value for kappa"),
    ],
)
def test_bad_input_gives_one_message_and_exits_with_two(run, tmp_path, line, cause):
    (tmp_path / "plain.txt").write_text("1\n2\n3\n2\n1\n2\n")
    status, output, errors = run(line)
    assert (status, output, errors.count("\n")) == (2, "", 1)
    assert cause in errors


def test_python_dash_m():
    done = subprocess.run([sys.executable, "-m", "amle", "--version"], capture_output=True, text=True, check=True)
    assert done.stdout == f"amle {amle.__version__}\n"


@needs_real_data
def test_real_downloads(run):
    status, output, _ = run(
        "fit --model cir --scale 0.01 --from 1963-01 --to 1998-12 --json", REAL_DATA / "FEDFUNDS.csv"
    )
    result = json.loads(output)
    assert (status, result["nobs"]) == (0, 431)
    assert list(result["params"].values()) == pytest.approx([0.2189, 0.0721, 0.06665], abs=5e-5)
    dots = REAL_DATA / "exports" / "fred_DTB3_dots.csv"
    status, _, errors = run("fit --model cir", dots)
    assert status == 2
    assert all(words in errors for words in ("Two values", "not positive", "2020-03-25", "real line"))
    assert run("fit --model vasicek", dots)[0] == 0


def test_simulate_can_keep_an_absorbed_path(capsys):
    words = "simulate --model cev --params mu=-1 sigma=2 rho=0.7 -n 50 --dt 1 --x0 0.1 --seed 0 --boundary absorb"
    assert main(words.split()) == 0
    assert capsys.readouterr().out.endswith("50.0,0.0\n")
