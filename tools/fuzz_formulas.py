"""Try seeded formulas at the stated limits. Each must give an answer or a named error, in bounded time and memory.

Run it as ``python tools/fuzz_formulas.py FIRST_SEED COUNT``. It prints each failure, and exits with 1 if there is any.
"""

import contextlib
import os
import random
import resource
import signal
import sys
import time
import warnings

os.environ["AMLE_KERNELS"] = "interpreter"

import amle

SECONDS, BYTES = 60, 4 << 30  # for one formula, of processor time and of address space
NUMBERS = "0 1 2 3 12 0.5 0.1 99 100 1e9 1e-9 1e299 1e-299 1.000000001 0.123456789 999983 (1/3) (2/7)".split()  # noqa: SIM905
EXPONENTS = ["2", "3", "-1", "0.5", "-1.5", "10", "100", "0.123456789", "(1/3)", "a", "(1e9*a)", "(1e9 + a - a)", "x"]
FUNCTIONS = ["exp", "log", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh", "asin", "acosh", "atanh", "coth", "sec"]
KNOWN = [
    "-x^((a+b+c+d+e+f)^100)",
    "-a*x*exp(1e9*log(1.000000001))",
    "a*exp(1e9*log(1.000000001*x))",
    "a*(12*x)^0.123456789",
    "a*x^(1e299 + b)",
    "a*sqrt(((x + 1)^10 + 3)^10 - 5)",
    "a*exp(exp(exp(exp(exp(9 + b - b)))))",
    "a*log(x)^100 + b*x*log(x)^99",
    "a*" + "tanh(cosh(" * 9 + "x" + "))" * 9,
    "*".join(f"(x+{k})" for k in range(1, 125)),
]


def formula(rng: random.Random, depth: int) -> str:
    if depth == 0 or rng.random() < 0.1:
        return rng.choice([rng.choice(NUMBERS), rng.choice("abcdef"), "x", "x"])
    inner, kind = formula(rng, depth - 1), rng.randrange(7)
    if kind < 2:
        return f"{rng.choice(FUNCTIONS[: 3 if kind else None])}({inner})"
    if kind == 2:
        return f"({inner})^{rng.choice(EXPONENTS)}"
    if kind == 3:
        return f"{formula(rng, 0)}^({inner})"
    others = [formula(rng, min(depth - 1, rng.randrange(3))) for _ in range(rng.choice([1, 1, 2, 6]))]
    return "(" + inner + "".join(rng.choice("+-**/") + other for other in others) + ")"


def mangled(rng: random.Random, text: str) -> str:
    place = rng.randrange(len(text))
    return text[:place] + rng.choice(["", "(", ")", "^", "*", "e", ".", " ", ",", "é", "\0", "-"]) + text[place + 1 :]


def case(seed: int) -> tuple[str, str]:
    """Negative seeds give the formulas that are known to be hard, as a drift and as a diffusion."""
    if seed < 0:
        hard = KNOWN[(-seed - 1) // 2]
        return (hard, "s") if seed % 2 else ("k*x", hard)
    rng = random.Random(seed)
    drift, diffusion = formula(rng, rng.randrange(1, 12)), rng.choice(["s", "s*x^r", formula(rng, rng.randrange(1, 9))])
    return (mangled(rng, drift) if seed % 10 == 0 else drift), diffusion


def use(seed: int) -> None:
    named_errors, rng = contextlib.suppress(amle.ModelError, amle.DataError), random.Random(seed)
    with named_errors:
        model = amle.Model(*case(seed), domain=rng.choice([(0, None), (0, None), (None, None), (0, 2)]))
        theta, data = [rng.uniform(0.3, 1.2) for _ in model.params], [0.7, 0.72, 0.69]
        method = rng.choice(["exact", "kessler", "shoji_ozaki", "log_expansion", "numerical"])
        for call in (
            lambda: amle.Likelihood(model, data, 0.01).evaluate(theta),
            lambda: amle.logpdf(model, theta, 0.7, 0.72, 0.01, method=method, order=4),
            lambda: amle.simulate(model, theta, 1, 1e-6, x0=0.7, seed=0),
            lambda: amle.fisher_information(model, theta, 0.01),
        ):
            with named_errors:
                call()


def out_of_time(*_: object) -> None:
    raise TimeoutError(f"over {SECONDS} s")


def main(first: int, count: int) -> int:
    warnings.simplefilter("ignore", amle.ApproximationWarning)
    resource.setrlimit(resource.RLIMIT_AS, (BYTES, BYTES))
    signal.signal(signal.SIGPROF, out_of_time)
    failures, slowest = 0, (0.0, first)
    for seed in range(first, first + count):
        started = time.process_time()
        signal.setitimer(signal.ITIMER_PROF, SECONDS)
        try:
            use(seed)
        except Exception as error:
            failures += 1
            print(f"seed {seed}: {type(error).__name__}: {str(error)[:100]}; {case(seed)}", flush=True)
        slowest = max(slowest, (time.process_time() - started, seed))
    signal.setitimer(signal.ITIMER_PROF, 0)
    print(f"{count} formulas, {failures} failures; the slowest took {slowest[0]:.1f} s (seed {slowest[1]})")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
