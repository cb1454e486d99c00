"""This module draws random compartment models, with every kind of statement that strata and stages must rewrite."""

import numpy as np

STATES = "ABCD"
RATES = [
    "{k} * {x}",
    "{k} * {x} * {y} / all",
    "{x} * {k} / (1 + {x} / 40)",
    "{k} * {x}^2 / 50",
    "pressure * {x}",
    "{k} * level_{X}{at}",
    "saturated({x}) * {k}",
    "{k} * min({x}, 12)",
    "{k} * (sqrt(1 + {x}) - 1)",
    "if t < 2.5 then {k} * {x} else 0",
    "{k} * {x} * {y}(t - 0.7) / 60",
    "{k} * {x} * (1 + sin(t)) + 0.01 * {x} * {y} / all",
]
OTHERS = [
    "flow -> {x} at {k} * 5{each}",
    "flow births{axis}: -> {x} at {k} * {y} / 4",
    "flow {x} + {y} -> 2 * {y} at {k} * {x} * {y} / all{each}",
    "flow 2 * {x} -> {y} at {k} * {x}^2 / 90{each}",
    "flow {x} + {y} -> {z} at {k} * {x} * {y} / 90{each}",
    "flow {x} -> {x} + {y} at {k} * {x} / 5{each}",
    "{x}' += 1 - {k} * {x} * {y} / all{each}",
    "{x}' -= {k} * tanh({x} / 9){each}",
    "at 1.5: {x} += 7{each}",
    "at 2, 3.25: {x} -= {k} * {x}, {y} += {k} * {x}{each}",
    "at 3.5: {x} = 20 + {y} / 2{each}",
    "when {x} > 33 after 0.25: {x} -= 3, {z} += 3{each}",
    "history {X} = 4 + t",
]


def compartments(seed):
    """Returns the text of a model whose lets `total_A`, … and `probe` no stratification may change."""
    random = np.random.default_rng(seed)
    has_ages = random.random() < 0.5
    at, axis, each = ("[a]", "[a in Age]", " for a in Age") if has_ages else ("", "", "")
    lines = ["time 0..5 step 0.5", "param scale = 1", *["set Age = {young, old}"] * has_ages]
    for name in STATES:
        start = random.choice([0, 0, 10, 30]) if name != "A" else 50
        lines.append(f"state {name}[Age] = [{start}, {start / 2}]" if has_ages else f"state {name} = {start} * scale")
        lines += [f"let total_{name}{axis} = {name}{at}", f"let level_{name}{axis} = {name}{at} / 2"]
    lines += [
        f"let all = 1 + {' + '.join(f'sum({x})' if has_ages else x for x in STATES)}",
        f"let pressure = 0.1 + {'max(B)' if has_ages else 'B'} / all",
        "let saturated(A) = 9 * A / (9 + A)",
        *["flow A[a] -> A[next(a)] at 0.1 * A[a] for a in Age if a != last(Age)"] * has_ages,
    ]

    def filled(form, order):
        x, y, z = (STATES[place] + at for place in order[:3])
        k = f"{random.uniform(0.1, 0.6):.3f}"
        return form.format(x=x, y=y, z=z, X=STATES[order[0]], k=f"{k} * scale", at=at, axis=axis, each=each)

    for number, form in enumerate(random.choice(RATES, 4)):
        order = np.roll(range(4), -number)
        lines.append(filled(f"flow f{number}{{axis}}: {{x}} -> {{y}} at {form}", order))
    lines += [filled(form, random.permutation(4)) for form in random.choice(OTHERS, 3, replace=False)]
    lines.append(f"let probe{axis} = incidence(f0{at}) + f1{at}(t - 1) + C{at}' + f2{at}")
    return "\n".join(lines) + "\n"


def strata(seed):
    """Returns lines that stratify some of those states by one set or two, and move people between the strata."""
    random = np.random.default_rng([seed, 1])
    lines = ["set Vax = {none, part, full}", "set Risk = 1..2"]
    chosen = ["A", *random.choice(list("BCD"), random.integers(4), replace=False)]
    lines.append(f"stratify {', '.join(chosen)} by Vax")
    at, each = ("a, ", " for a in Age") if "set Age" in compartments(seed) else ("", "")
    for name in chosen[:2]:
        lines.append(f"flow {name}[{at}none] -> {name}[{at}full] at 0.3 * {name}[{at}none]{each}")
    if random.random() < 0.4:
        lines.append(f"stratify A, {random.choice(list('BCD'))} by Risk")
        lines.append(f"at 1: A[{at}full, 1] -= A[{at}full, 1] / 2, A[{at}full, 2] += A[{at}full, 1] / 2{each}")
    return "\n".join(lines) + "\n"


def with_stages(text):
    """Gives three stages to the first named flow whose rate is proportional to its source."""
    lines = text.splitlines()
    for place, line in enumerate(lines):
        if line.startswith("flow f") and not ("min(" in line or "sqrt(" in line):
            lines[place] += " stages 3"
            break
    return "\n".join(lines) + "\n"
