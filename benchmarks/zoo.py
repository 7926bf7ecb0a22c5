"""Do default fits find the highest maximum, for models from many fields in their own units?

Paths come from plain Euler steps in NumPy, which share no code with amle. A default fit is compared with one that is
started at the truth. Run it with ``python benchmarks/zoo.py [NAME ...]``. It exits with 1 if a target is missed.
"""

import sys
import time
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
import pandas as pd

import amle

SEEDS, SUBSTEPS = 10, 50
REACHED, FAR_SHORT = 0.1, 1.0  # in log-likelihood. The two fits may use different densities.
POSITIVE, UNIT = (0, None), (0, 1)
FUNCTIONS = {name: getattr(np, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tan", "tanh", "sinh", "pi")}


class Animal(NamedTuple):
    field: str
    drift: str
    diffusion: str
    truth: dict
    x0: float
    dt: float
    n: int
    domain: tuple = (None, None)


# fmt: off
ZOO = {
    "theta-logistic": Animal("ecology", "r*x*(1 - (x/K)^theta)", "s*x", {"r": 0.5, "K": 4000, "theta": 2.5, "s": 0.2}, 3000, 0.25, 600, POSITIVE),
    "Allee": Animal("ecology", "r*x*(x/A - 1)*(1 - x/K)", "s*x", {"r": 0.1, "A": 200, "K": 1000, "s": 0.12}, 500, 0.5, 400, POSITIVE),
    "grazing": Animal("ecology", "r*x*(1 - x/K) - c*x^2/(x^2 + h^2)", "s*x", {"r": 1, "K": 10, "c": 2.1, "h": 1, "s": 0.25}, 6, 0.1, 3000, POSITIVE),
    "Beverton-Holt": Animal("fisheries", "a*x/(1 + x/B) - m*x", "s*x", {"a": 1.2, "B": 5e5, "m": 0.4, "s": 0.3}, 1e6, 0.25, 800, POSITIVE),
    "Ricker": Animal("fisheries", "a*x*exp(-b*x) - m*x", "s*sqrt(x)", {"a": 3, "b": 0.004, "m": 0.7, "s": 5}, 300, 0.05, 2000, POSITIVE),
    "lake": Animal("limnology", "a - b*x + r*x^q/(x^q + m^q)", "s*x", {"a": 0.45, "b": 1, "r": 1, "q": 8, "m": 1, "s": 0.4}, 0.5, 0.05, 5000, POSITIVE),
    "selection": Animal("genetics", "u*(1 - x) - v*x + s*x*(1 - x)", "sqrt(x*(1 - x)/N)", {"u": 0.004, "v": 0.006, "s": 0.01, "N": 800}, 0.5, 2, 1500, UNIT),
    "gene switch": Animal("cell biology", "a + b/(1 + (K/x)^n) - g*x", "s*sqrt(x)", {"a": 8, "b": 40, "K": 250, "n": 4, "g": 0.1, "s": 1.6}, 100, 0.5, 4000, POSITIVE),
    "Michaelis-Menten": Animal("pharmacology", "R - V*x/(Km + x)", "s*x", {"R": 30, "V": 50, "Km": 4, "s": 0.7}, 6, 0.02, 2000, POSITIVE),
    "Bertalanffy": Animal("growth", "a*x^b - c*x", "s*x", {"a": 2, "b": 0.67, "c": 0.25, "s": 0.04}, 2, 0.25, 200, POSITIVE),
    "SIS": Animal("epidemics", "beta*x*(1 - x/N) - 0.2*x", "s*sqrt(x)", {"beta": 0.5, "N": 1e4, "s": 2}, 200, 0.5, 400, POSITIVE),
    "quadratic neuron": Animal("neuroscience", "k*(x - rest)*(x - threshold)", "s", {"k": 0.007, "rest": -65, "threshold": -50, "s": 0.8}, -65, 0.1, 5000),
    "exponential neuron": Animal("neuroscience", "(E - x + D*exp((x - T)/D))/tau", "s", {"E": -0.065, "D": 0.003, "T": -0.054, "tau": 0.02, "s": 0.03}, -0.065, 1e-3, 2500),
    "rate neuron": Animal("neuroscience", "-x/tau + A/(1 + exp(-(x - m)/w))", "s", {"tau": 10, "A": 4, "m": 20, "w": 5, "s": 3}, 5, 0.5, 4000),
    "washboard": Animal("biophysics", "F - A*sin(2*pi*x/L)", "sqrt(2*D)", {"F": 200, "A": 500, "L": 8.2, "D": 300}, 0, 1e-4, 10000),
    "rotor": Animal("biophysics", "w - a*sin(n*x + phi)", "s", {"w": 3, "a": 4, "n": 3, "phi": 1, "s": 1.5}, 0, 0.005, 5000),
    "Morse": Animal("chemistry", "2*D*a*(exp(-2*a*(x - r)) - exp(-a*(x - r)))", "s", {"D": 4, "a": 1.9e10, "r": 7.4e-11, "s": 1}, 7.4e-11, 2e-23, 3000),
    "optical trap": Animal("physics", "-k*(x - c)*exp(-(x - c)^2/(2*w^2))", "s", {"k": 900, "c": 3e-6, "w": 2e-7, "s": 3e-6}, 3e-6, 5e-5, 4000),
    "two wells": Animal("physics", "-k*(x - a)*(x - b)*(x - c)", "s", {"k": 0.02, "a": 20, "b": 26, "c": 33, "s": 3}, 20, 0.05, 4000),
    "spring": Animal("polymers", "f - k*x/(1 - (x/L)^2)", "s", {"f": 30, "k": 1, "L": 40, "s": 8}, 20, 0.01, 3000),
    "dry friction": Animal("mechanics", "-g*x - F*tanh(x/v)", "s", {"g": 1, "F": 0.3, "v": 0.03, "s": 0.25}, 0, 0.002, 8000),
    "ice albedo": Animal("climate", "Q*tanh((x - T)/w) - B*(x - E)", "s", {"Q": 12, "T": 265, "w": 5, "B": 1, "E": 266, "s": 7}, 275, 0.05, 3000),
    "wind": Animal("weather", "a/x - b*x^k", "s", {"a": 6, "b": 0.05, "k": 1.5, "s": 1.5}, 7, 0.1, 3000, POSITIVE),
    "target zone": Animal("exchange rates", "-k*tan((x - m)/b)", "s", {"k": 0.15, "m": 7.46, "b": 0.107, "s": 0.12}, 7.46, 1 / 252, 2500),
    "smooth threshold": Animal("exchange rates", "-k*(x - m)*(1 - exp(-g*(x - m)^2))", "s", {"k": 4, "m": 0.3, "g": 30, "s": 0.25}, 0.3, 1 / 52, 2500),
    "shifted root": Animal("interest rates", "k*(m - x)", "s*sqrt(x + c)", {"k": 1, "m": 0.005, "s": 0.07, "c": 0.015}, 0.005, 1 / 52, 1500),
    "quadratic variance": Animal("volatility", "k*(m - x)", "sqrt(a + b*(x - c)^2)", {"k": 3, "m": 20, "a": 40, "b": 1.2, "c": 15}, 20, 1 / 252, 2500),
    "exponential noise": Animal("commodities", "k*sinh((m - x)/w)", "exp(a + b*x)", {"k": 15, "m": 60, "w": 10, "a": 1.5, "b": 0.02}, 60, 1 / 52, 1500),
    "power drift": Animal("interest rates", "k*(m^p - x^p)", "s*x^rho", {"k": 6, "m": 0.06, "p": 2, "s": 0.25, "rho": 0.8}, 0.06, 1 / 52, 3000, POSITIVE),
}
# fmt: on


def paths(animal, seeds, substeps=SUBSTEPS):
    drift, diffusion = (compile(text.replace("^", "**"), "formula", "eval") for text in animal[1:3])
    h, random, names = animal.dt / substeps, np.random.default_rng(seeds), FUNCTIONS | animal.truth
    rows = [np.full(len(seeds), float(animal.x0))]
    for _ in range(animal.n):
        x = rows[-1]
        for shock in np.sqrt(h) * random.standard_normal((substeps, len(seeds))):
            x = x + eval(drift, names, {"x": x}) * h + eval(diffusion, names, {"x": x}) * shock
        rows.append(x)
    return np.transpose(rows).copy()


def run(name, seeds=range(SEEDS), n=None, substeps=SUBSTEPS):
    animal = ZOO[name]._replace(n=n or ZOO[name].n)
    model, data = amle.Model(animal.drift, animal.diffusion, domain=animal.domain), paths(animal, list(seeds), substeps)
    started = amle.fit_many(model, data, animal.dt, start=animal.truth, threads=1)
    before = time.perf_counter()
    default = amle.fit_many(model, data, animal.dt, threads=1)
    seconds = (time.perf_counter() - before) / len(data)
    shortfall = (started.llf - default.llf).fillna(np.inf)
    return default[["reliable", "method", "message"]].assign(name=name, shortfall=shortfall, seconds=seconds)


def main(names):
    with ProcessPoolExecutor() as pool:
        fits = pd.concat(pool.map(run, names), ignore_index=True)
    fits["reached"], fits["blessed"] = fits.shortfall < REACHED, fits.reliable & (fits.shortfall > FAR_SHORT)
    table = fits.groupby("name", sort=False).agg(
        {"reached": "sum", "reliable": "sum", "blessed": "sum", "seconds": "mean"}
    )
    print(table.round(3).to_string())
    print(
        f"{len(fits)} fits of {len(table)} models: {fits.reached.mean():.1%} reach the fit from the truth, "
        f"{fits.reliable.mean():.1%} are reliable, and {fits.blessed.sum()} of those fall short by over {FAR_SHORT:g}."
    )
    return int(fits.reached.mean() < 0.98 or fits.blessed.any())


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or list(ZOO)))
