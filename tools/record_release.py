"""Print what a release promises, as JSON. ``tests/test_released.py`` holds later versions to it.

Run it with that release installed: ``python tools/record_release.py > tests/released/COMMIT.json``.
"""

import base64
import contextlib
import inspect
import io
import json
import pickle
import re

import amle
from amle._cli.main import main

EXACT_LAWS = {"cir": [0.9, 0.09, 0.18], "vasicek": [0.9, 0.09, 0.05], "three_halves": [9, 0.08, 0.8]}
SIMULATE = "simulate --model cir --params kappa=0.9 alpha=0.09 sigma=0.8 -n 4 --dt 1/12 --seed 1"


def printed(command: str) -> str:
    with contextlib.redirect_stdout(io.StringIO()) as output, contextlib.suppress(SystemExit):
        main(command.split())
    return output.getvalue()


def public(thing: object) -> list[str]:
    return [name for name in dir(thing) if not name.startswith("_")]


def arguments(function: object) -> list[list[object]]:
    """Each one's name and kind, and the text of its default if it has one."""
    parameters = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in parameters]


def record() -> dict[str, object]:
    result = amle.fit("cir", amle.load_example()[:"2007"])
    model = amle.Model("λ*(m - x)", "sqrt(v*x)/pi", domain=(0, None), bounds={"λ": (0, 10)}, name="mine")
    objects = {
        "amle": amle,
        "Model": model,
        "Likelihood": amle.Likelihood("cir", [1, 2], 1),
        "FitResult": result,
        "Bootstrap": result.bootstrap(20, seed=0),
        "ConfidenceRegion": result.conf_region(),
        "MonteCarlo": amle.monte_carlo("cir", EXACT_LAWS["cir"], 200, 0.1, reps=5, seed=0),
    }
    members = {f"{kind}.{name}": getattr(each, name) for kind, each in objects.items() for name in public(each)}
    is_error = {name for name, each in members.items() if inspect.isclass(each) and issubclass(each, Exception)}
    functions = {name: each for name, each in members.items() if callable(each) and name not in is_error}
    # Of the classes, users call only these two. The others are for annotations.
    functions = {
        name: each
        for name, each in functions.items()
        if not inspect.isclass(each) or each in (amle.Model, amle.Likelihood)
    }
    commands = ("fit", "compare", "simulate")
    return {
        "names": sorted(members),
        "arguments": {name: arguments(function) for name, function in functions.items()},
        "catalogue": {name: repr(getattr(amle.models, name)) for name in amle.models.__all__},
        "flags": {name: sorted(set(re.findall(r"(?<= )--?[a-z][\w-]*", printed(f"{name} -h")))) for name in commands},
        "columns": {
            "fit_many": list(amle.fit_many("cir", [amle.load_example()])),
            "compare": list(amle.compare(["cir"], amle.load_example()[:"2007"])),
        },
        "to_dict": result.to_dict(),
        "pickled_model": base64.b64encode(pickle.dumps(model, 4)).decode(),
        "paths": {name: amle.simulate(name, p, 3, 0.1, paths=2, seed=7).tolist() for name, p in EXACT_LAWS.items()},
        "csv": printed(SIMULATE),
    }


if __name__ == "__main__":
    print("{\n" + ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in record().items()) + "\n}")
