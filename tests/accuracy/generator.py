"""Seeded models of the kinds that trouble error control, each with a reference that shares nothing with dslc.

A model reads one `factor` in some rate, and has one output `y`. Its reference gives `y` for any factor, from a closed
form or from SciPy in logarithms. Amounts range from 1e-15 to 1e15, and the unit of time varies too.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import integrate, linalg, special


@dataclass(frozen=True)
class Case:
    text: str
    times: np.ndarray
    reference: Callable[[float], np.ndarray]
    floor: float = 0
    """Of the peak: below this, an error counts as if `y` were that large. It is for amounts that run out."""


def between(rng, low, high):
    return float(np.exp(rng.uniform(math.log(low), math.log(high))))


def params(**values):
    return "".join(f"param {name} = {float(value)!r}\n" for name, value in values.items())


def spaced(end):
    return np.linspace(0, end, 14)[1:]


def solved(rates, start, times, breaks=(), method="DOP853", **options):
    """Integrates from break to break, and tells `rates` the middle of the piece."""
    found, edges, y = [], sorted({0, *(x for x in breaks if x < times[-1]), times[-1]}), start
    for a, b in itertools.pairwise(edges):
        inside = times[(times > a) & (times <= b)]
        with np.errstate(all="ignore"):
            arguments = {"args": ((a + b) / 2,), "rtol": 1e-12, "atol": 1e-12} | options
            run = integrate.solve_ivp(rates, (a, b), y, method, np.union1d(inside, [b]), **arguments)
        assert run.success
        found += list(run.y.T[: len(inside)])
        y = run.y[:, -1]
    return np.array(found).T


def grown(x):
    return math.exp(min(x, 50))


def lockdown(rng):
    n, gamma, r0, seed = between(rng, 1e-6, 1e10), rng.uniform(0.1, 0.5), rng.uniform(1.4, 4), between(rng, 1e-8, 1e-3)
    on, cut, latent = rng.uniform(5, 30), rng.uniform(0, 0.5) / r0, rng.uniform(0.15, 1) * rng.integers(2)
    off = on + rng.uniform(60, 500)
    end, form = off * rng.uniform(1.5, 3.5), rng.choice(["switch", "events", "smooth"])
    text = params(N=n, gamma=gamma, beta=r0 * gamma, seed=seed, on=on, off=off, cut=cut)
    text += {
        "switch": "let contact = if on <= t < off then cut else 1\n",
        "events": "state contact = 1\nat on: contact = cut\nat off: contact = 1\n",
        "smooth": "let contact = cut + (1 - cut) * (logistic(on - t) + logistic(t - off))\n",
    }[form]
    text += "state S = N * (1 - seed)\nstate I = N * seed\nstate R = 0\nflow I -> R at gamma * I\nlet y = I\n"
    text += f"flow S -> {'E' if latent else 'I'} at factor * contact * beta * S * I / N\n"
    text += f"{params(sigma=latent)}state E = N * seed\nflow E -> I at sigma * E\n" if latent else ""

    def reference(factor):
        def rates(t, y, middle):
            is_open = special.expit(on - t) + special.expit(t - off) if form == "smooth" else not on <= middle < off
            force = factor * (cut + (1 - cut) * is_open) * r0 * gamma
            if latent:
                ratio = grown(y[2] - y[1])
                return [-force * grown(y[1]), latent * ratio - gamma, force * grown(y[0] + y[1] - y[2]) - latent]
            return [-force * grown(y[1]), force * grown(y[0]) - gamma]

        start = [math.log1p(-seed), *[math.log(seed)] * (2 if latent else 1)]
        return n * np.exp(solved(rates, start, spaced(end), (on, off), max_step=10)[1])

    return Case(text, spaced(end), reference)


def waning(rng):
    n, gamma, r0, years = between(rng, 1, 1e9), rng.uniform(0.08, 0.4), rng.uniform(1.5, 5), rng.uniform(1, 12)
    swing, seed, end = rng.uniform(0, 0.15) * rng.integers(2), between(rng, 1e-7, 1e-3), 365 * rng.uniform(4, 14)
    season = " * (1 + swing * cos(2 * pi * t / 365))" if swing else ""
    text = params(N=n, gamma=gamma, R0=r0, stay=365 * years, seed=seed) + (params(swing=swing) if swing else "")
    text += "state S = N * (1 - seed)\nstate I = N * seed\nstate R = 0\nlet y = I\n"
    text += f"let infection = factor * R0 * gamma{season} * S * I / N\n"
    if rng.integers(2):
        text += "flow S -> I at infection\nflow I -> R at gamma * I\nflow R -> S at R / stay\n"
    else:
        text += "S' = R / stay - infection\nI' = infection - gamma * I\nR' = gamma * I - R / stay\n"

    def reference(factor):
        def rates(t, y, _):
            beta, i = factor * r0 * gamma * (1 + swing * math.cos(2 * math.pi * t / 365)), grown(y[1])
            return [(1 - y[0] - i) / (365 * years) - beta * y[0] * i, beta * y[0] - gamma]

        return n * np.exp(solved(rates, [1 - seed, math.log(seed)], spaced(end), max_step=15)[1])

    return Case(text, spaced(end), reference)


def endemic(rng):
    n, gamma, r0 = between(rng, 1, 1e9), rng.uniform(0.05, 0.4), between(rng, 1.5, 20)
    mu = 1 / (365 * rng.uniform(30, 80))
    text = params(N=n, gamma=gamma, beta=r0 * gamma, mu=mu) + "start at equilibrium\nlet y = I\n"
    text += "state S = N * (1 - 1e-6)\nstate I = N * 1e-6\nflow -> S at mu * N\nflow S -> at mu * S\n"
    text += "flow S -> I at factor * beta * S * I / N\nflow I -> at (gamma + mu) * I\n"
    return Case(text, spaced(365), lambda factor: np.full(13, n * mu * (1 / (gamma + mu) - 1 / (factor * r0 * gamma))))


def doses(rng):
    dose, volume, gap = between(rng, 1e-15, 1e15), between(rng, 1e-3, 1e3), rng.choice([8, 12, 24])
    count, stages = int(rng.integers(1, 12)), int(rng.choice([1, 1, 3, 12]))
    ka, ke, out, back = stages * between(rng, 0.3, 50), between(rng, 0.02, 0.6), *rng.uniform(0.02, 1, 2)
    end, out = gap * count + rng.uniform(10, 200), out * rng.integers(2)
    text = params(dose=dose, V=volume, ka=ka, ke=ke, out=out, back=back, gap=gap, last=gap * (count - 1))
    text += f"state gut[1..{stages}] = 0\nstate A = 0\nstate tissue = 0\nstate weight = 70\n"
    text += f"flow gut[i] -> gut[i + 1] at ka * gut[i] for i in 1..{stages - 1}\n"
    text += f"flow gut[{stages}] -> A at ka * gut[{stages}]\nflow A -> at factor * ke * A\nlet y = A / V\n"
    text += "flow A -> tissue at out * A\nflow tissue -> A at back * tissue\nat 0..last step gap: gut[1] += dose\n"

    def reference(factor):
        matrix = np.diag([-ka] * stages + [-factor * ke - out, -back]) + np.diag([ka] * stages + [out], -1)
        matrix[-2, -1] = back
        ages = spaced(end)[:, None] - gap * np.arange(count)
        return np.array([sum(linalg.expm(matrix * x)[-2, 0] for x in row[row > 0]) for row in ages]) * dose / volume

    return Case(text, spaced(end), reference)


def saturation(rng):
    dose, lasts, count = between(rng, 1e-12, 1e12), between(rng, 0.1, 1e3), int(rng.integers(1, 5))
    k, gap = dose * between(rng, 1e-13, 3), lasts * rng.uniform(0.7, 4)
    text = params(dose=dose, Vmax=dose / lasts, K=k, gap=gap, last=gap * (count - 1))
    if count == 1 and rng.integers(2):
        text += "state used = 0\nlet y = dose - used\nused' = factor * Vmax * y / (K + y)\n"
    else:
        text += "state C = 0\nflow C -> at factor * Vmax * C / (K + C)\nat 0..last step gap: C += dose\nlet y = C\n"
    times = spaced(gap * count * 1.013)

    def reference(factor):
        def after(level, age):
            return k * special.wrightomega(math.log(level / k) + (level - factor * dose / lasts * age) / k)

        peaks = list(itertools.accumulate(range(count - 1), lambda level, _: after(level, gap) + dose, initial=dose))
        return np.array([after(peaks[n := min(int(t // gap), count - 1)], t - n * gap) for t in times])

    return Case(text, times, reference, floor=1e-4)


BUMPS = {
    "exp(-z^2)": lambda z: math.sqrt(math.pi) / 2 * special.erf(z),
    "1 / (1 + z^2)^2": lambda z: (z / (1 + z * z) + np.arctan(z)) / 2,
    "1 / cosh(z)^2": np.tanh,
    "logistic(z) * logistic(-z)": special.expit,
    "(tanh(z + 1) - tanh(z - 1)) / 2": lambda z: (np.logaddexp(z + 1, -z - 1) - np.logaddexp(z - 1, 1 - z)) / 2,
    "max(0, 1 - abs(z))": lambda z: (x := np.clip(z, -1, 1)) - x * abs(x) / 2,
    "max(0, 1 - z^2)": lambda z: (x := np.clip(z, -1, 1)) - x**3 / 3,
    "max(0, z + 1) * max(0, 1 - z)": lambda z: (x := np.clip(z, -1, 1)) - x**3 / 3,
    "2^(-z^2)": lambda z: math.sqrt(math.pi / math.log(2)) / 2 * special.erf(z * math.sqrt(math.log(2))),
}


def bump(rng):
    shape, end, amount = rng.choice(list(BUMPS)), between(rng, 1, 1e4), between(rng, 1e-15, 1e15)
    width, centre, harm = end * between(rng, 2e-5, 0.03), end * rng.uniform(0.1, 0.9), rng.uniform(0.2, 3)
    text = params(w=width, centre=centre, harm=harm, amount=amount)
    text += "state age = 0\nage' = 1\n" if rng.integers(3) else "let age = t\n"
    text += f"let z = (age - centre) / w\nstate alive = amount\nflow alive -> at factor * harm / w * {shape} * alive\n"
    exposure = BUMPS[shape]((spaced(end) - centre) / width) - BUMPS[shape](-centre / width)
    return Case(text + "let y = alive\n", spaced(end), lambda factor: amount * np.exp(-factor * harm * exposure))


def tank(rng):
    depth, lasts, power = between(rng, 1e-9, 1e9), between(rng, 0.01, 1e5), rng.choice([0.5, 0.5, 1 / 3, 0.75])
    outlet, k = depth * rng.uniform(0.1, 2) * rng.integers(2), depth ** (1 - power) / (1 - power) / lasts
    text = params(depth=depth, outlet=outlet, k=k) + "state level = outlet + depth\nstate spilt = 0\n"
    text += "let y = level - outlet\n" if outlet else "let y = level\n"
    text += f"flow level -> spilt at factor * k * {'sqrt(y)' if power == 0.5 else f'y^{float(power)!r}'}\n"
    times = spaced(lasts * rng.uniform(1.1, 4))
    return Case(text, times, lambda x: depth * np.maximum(1 - x * times / lasts, 0) ** (1 / (1 - power)), floor=1e-3)


def strains(rng):
    amount, end, start = between(rng, 1e-15, 1e15), between(rng, 1, 1e4), between(rng, 1e-3, 1e3)
    decay, edge = rng.uniform(5, 450) / end, rng.uniform(-8, 8) / end
    text = params(amount=amount, decay=decay, edge=edge, odds=start) + "state A = amount\nstate B = odds * amount\n"
    text += "A' = -decay * A\nB' = -(decay + factor * edge) * B\nlet y = A / (A + B)\n"
    return Case(text, spaced(end), lambda factor: 1 / (1 + start * np.exp(-factor * edge * spaced(end))))


def treatment(rng):
    cells, growth, clearance = between(rng, 1e-3, 1e12), between(rng, 0.02, 0.5), between(rng, 0.3, 10)
    count, gap, kill = int(rng.integers(2, 9)), rng.choice([7, 14, 21]), rng.uniform(3, 25)
    times = spaced(count * kill / growth * rng.uniform(0.8, 1.05) + 0.37)
    text = params(cells=cells, growth=growth, clearance=clearance, kill=kill, gap=gap, last=gap * (count - 1))
    text += "state T = cells\nlet y = T\nT' += growth * T\n"
    ages = times[:, None] - gap * np.arange(count)
    if rng.integers(2):
        text += "state C = 0\nC' = -clearance * C\nat 0..last step gap: C += 1\n"
        text += "T' -= factor * kill * clearance * C * T\n"
        given = -np.expm1(-clearance * np.maximum(ages, 0)).sum(axis=1)
    else:
        text += "at 0..last step gap: T = T * exp(-factor * kill)\n"
        given = (ages >= 0).sum(axis=1)
    return Case(text, times, lambda factor: cells * np.exp(growth * times - factor * kill * given))


def predators(rng):
    unit, a, c = between(rng, 1e-9, 1e9), *rng.uniform(0.3, 2, 2)
    prey, hunters, end = between(rng, 2, 60), between(rng, 0.05, 20), rng.uniform(50, 200)
    text = params(unit=unit, a=a, c=c, x0=prey, z0=hunters) + "state x = x0 * unit\nstate z = z0\nlet y = x\n"
    text += "x' = a * x * (1 - z)\nz' = factor * c * z * (x / unit - 1)\n"

    def reference(factor):
        def rates(_, y, __):
            return [a * (1 - grown(y[1])), factor * c * (grown(y[0]) - 1)]

        return unit * np.exp(solved(rates, np.log([prey, hunters]), spaced(end), max_step=1)[0])

    return Case(text, spaced(end), reference)


def invasion(rng):
    size, mutation, growth = between(rng, 1e-6, 1e12), between(rng, 1e-25, 1e-6), between(rng, 0.05, 5)
    onset = rng.uniform(0, 300) / growth * rng.integers(2)
    times = onset + spaced(-math.log(mutation) / growth)
    text = (
        params(size=size, mu=mutation, r=growth, onset=onset) + "state wild = size\nstate mutant = 0\nlet y = mutant\n"
    )
    text += "mutant' = (if t >= onset then mu * r * wild else 0) + factor * r * mutant\n"
    return Case(text, times, lambda x: mutation * size / x * np.expm1(x * growth * (times - onset)))


def enzyme(rng):
    unit, pace, enzymes = between(rng, 1e-15, 1e9), between(rng, 1e-3, 1e3), between(rng, 1e-3, 0.5)
    on, off = between(rng, 1, 1e5), between(rng, 0.1, 100)
    times = spaced((1 + 3 * (off + 1) / on) / enzymes * rng.uniform(0.5, 20) / pace)
    text = params(unit=unit, on=on * pace / unit, off=off * pace, cat=pace, enzymes=enzymes)
    text += "state S = unit\nstate E = enzymes * unit\nstate C = 0\nstate P = 0\nlet y = P\n"
    text += "flow E + S -> C at on * E * S\nflow C -> E + S at off * C\nflow C -> E + P at factor * cat * C\n"

    def reference(factor):
        def rates(_, y, __):
            binding = on * (enzymes - y[1]) * y[0] - off * y[1]
            return [-binding, binding - factor * y[1], factor * y[1]]

        return unit * solved(rates, [1, 0, 0], times * pace, method="LSODA", atol=1e-16)[2]

    return Case(text, times, reference)


def spring(rng):
    rest, pace, damping = between(rng, 1e-12, 1e12), between(rng, 1e-3, 1e3), between(rng, 0.05, 30)
    times = spaced(between(rng, 5, 2000) / pace)
    text = params(rest=rest, w=pace, zeta=damping) + "state x = 0\nstate v = 0\nlet y = x\n"
    text += "x' = v\nv' = w^2 * (rest - x) - 2 * factor * zeta * w * v\n"

    def reference(factor):
        matrix = pace * np.array([[0, 1], [-1, -2 * factor * damping]])
        return rest * np.array([1 - linalg.expm(matrix * t)[0, 0] for t in times])

    return Case(text, times, reference, floor=1e-3)


FAMILIES = (
    *(lockdown, waning, endemic, doses, saturation, bump, tank),
    *(strains, treatment, predators, invasion, enzyme, spring),
)


def generate(seed):
    return FAMILIES[seed % len(FAMILIES)](np.random.default_rng(seed))
