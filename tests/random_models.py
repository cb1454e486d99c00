"""Random indexed models, each as .mdl text and as plain Python that shares no code with the compiler."""

import itertools
import math
import random
from collections import ChainMap

import numpy as np

SIZE = 4
GROUPS = ["young", "middle", "old"]
PERMUTATION = [3, 1, 4, 2]


def logistic(x):
    return 1 / (1 + math.exp(-x))


# Each form has a value for any moderate operands. `{0}` and `{1}` stand in both languages.
SMOOTH = [
    *("{0} + {1}", "{0} - {1}", "{0} * {1}", "{0} / (2 + sin({1}))", "-{0}", "tanh({0})**3", "(2 + cos({0}))**-1.5"),
    *("(2 + cos({0}))**tanh({1})", "exp(sin({0}))", "expm1(cos({0}))", "log(1 + {0}**2)", "log2(2 + sin({0}))"),
    *("log10(2 + sin({0}))", "log1p({0}**2)", "sqrt(1 + {0}**2)", "tan(sin({0}))", "asin(sin({0}) / 2)", "atan({0})"),
    *("acos(cos({0}) / 2)", "atan2({0}, 2 + sin({1}))", "sinh(sin({0}))", "cosh(cos({0}))", "erf({0})"),
    *("lgamma(2 + sin({0}))", "logistic({0})", "logit(0.5 + sin({0}) / 4)"),
]
KINKED = [
    *("abs({0})", "min({0}, {1})", "max({0}, 0.3, {1})", "mod({0}, 2 + sin({1}))", "floor({0} + 0.137) * {1}"),
    *("ceil({0} + 0.137) + {1}", "sign({0} - 0.137) * {1}", "({0} < 0.137) * {1}"),
]
REDUCTIONS = {
    "sum": sum,
    "prod": math.prod,
    "mean": lambda terms: sum(terms) / len(terms),
    "min": min,
    "max": max,
}
PYTHON = {
    **vars(math),
    **{f"reduce_{name}": function for name, function in REDUCTIONS.items()},
    "logistic": logistic,
    "logit": lambda p: math.log(p / (1 - p)),
    "sign": np.sign,
    "mod": lambda a, b: a % b,
    "order": dict(enumerate(PERMUTATION, start=1)),
    "n": SIZE,
    "I": range(1, SIZE + 1),
    "Group": GROUPS,
}
ARRAYS = {"u": [""], "x": PYTHON["I"], "z": GROUPS, "k": [""], "w": PYTHON["I"], "c": GROUPS}


class RandomModel:
    """The states (or, with `static`, the vars) are u, x and z, and the params are k, w and c."""

    def __init__(self, seed, static=False):
        self.random = random.Random(seed)
        self.scalars, self.vectors, self.serial = ["u", "k"] + ["t"] * (not static), ["x", "w"], 0
        self.lets, self.terms = [], []
        lines = [f"param n = {SIZE}", "set I = 1..n", f"set Group = {{{', '.join(GROUPS)}}}"]
        lines += [f"param order[I] = {PERMUTATION}", "param k = 0.7", "param w[i in I] = 0.3 * i", "param c[Group] = 1"]
        for number in range(2):
            lines += [self.let(f"a{number}", indexed=False), self.let(f"b{number}", indexed=True)]
        if static:
            lines += ["var u", "var x[I]", "var z[Group]", f"minimize {self.term('objective')}"]
            lines += [f"subject to {self.term('rows', 'i')} <= 1 for i in I if i != 2"]
        else:
            lines += ["time 0..1", "state u = 1", "state x[I] = 1", "state z[Group] = 1"]
            lines += [f"u' += {self.term('u')}", f"x[i]' -= {self.term('x', 'i')} for i in I"]
            lines += [f"flow 2 * x[i] -> x[i + 1] + u at {self.term('reaction', 'i')} for i in I if i < n"]
            lines += [f"flow z[g] -> z[next(g)] at z[g] * {self.term('ageing')} for g in Group if g != old"]
        self.random.shuffle(lines)
        self.text = "\n".join(lines)

    def let(self, name, indexed):
        text, python = self.expression(2, ["i"] * indexed)
        self.lets.append((name, indexed, compile(python, name, "eval")))
        (self.vectors if indexed else self.scalars).append(name)
        return f"let {name}{'[i in I]' * indexed} = {text}"

    def term(self, role, *indices):
        text, python = self.expression(3, list(indices))
        self.terms.append((role, compile(python, role, "eval")))
        return text

    def expression(self, depth, indices):
        """As .mdl and as Python."""
        if not depth:
            return self.leaf(indices)
        kind = self.random.choices(["smooth", "kinked", "branch", "reduction"], [6, 1.5, 1, 2])[0]
        if kind == "reduction":
            return self.reduction(depth, indices)
        a, b = self.expression(depth - 1, indices), self.expression(depth - 1, indices)
        if kind == "branch":  # whose other side is NaN half of the time
            return (
                f"(if {a[0]} > 0.137 then sqrt({a[0]}) else {b[0]})",
                f"(sqrt({a[1]}) if {a[1]} > 0.137 else {b[1]})",
            )
        form = self.random.choice(SMOOTH if kind == "smooth" else KINKED)
        return tuple(f"({form.format(*operands)})" for operands in zip(a, b, strict=True))

    def reduction(self, depth, indices):
        self.serial += 1
        name, j = self.random.choice(list(REDUCTIONS)), f"j{self.serial}"
        choices = [("I", "I"), ("1..n step 2", "range(1, n + 1, 2)"), ("{4, 1, 3}", "[4, 1, 3]")]
        for i in indices:
            choices += [(f"1..{i}", f"range(1, {i} + 1)"), (f"{i}..n", f"range({i}, n + 1)"), (f"I if {j} != {i}",) * 2]
        members, (text, python) = self.random.choice(choices), self.expression(depth - 1, [*indices, j])
        return f"{name}(sin({text}) for {j} in {members[0]})", f"reduce_{name}([sin({python}) for {j} in {members[1]}])"

    def leaf(self, indices):
        vector, group = self.random.choice(self.vectors), self.random.choice(GROUPS)
        leaves = [(name, name) for name in (*self.scalars, f"{self.random.uniform(0, 2):.3f}", f"{vector}[2]")]
        leaves += [
            (f"z[{group}]", f"z[{group!r}]"),
            ("sum(c[g] * z[g] for g in Group)", "sum(c[g] * z[g] for g in Group)"),
        ]
        for i in indices:
            places = (i, i, f"n + 1 - {i}", f"order[{i}]", f"mod({i}, n) + 1")
            leaves += [(f"{vector}[{place}]",) * 2 for place in places]
            leaves += [
                (f"({i} / 3.1)",) * 2,
                (f"(if {i} > 1 then {vector}[{i} - 1] else u)", f"({vector}[{i} - 1] if {i} > 1 else u)"),
            ]
        return self.random.choice(leaves)

    def evaluate(self, t, named):
        """A function from a term's role, and its indices, to its value. `named` maps `x[1]` and so on to numbers."""
        scope = {**PYTHON, "t": t}
        for name, members in ARRAYS.items():
            scope[name] = named[name] if members == [""] else {m: named[f"{name}[{m}]"] for m in members}

        def run(code, **indices):
            return eval(code, dict(ChainMap(indices, scope)))

        for name, indexed, code in self.lets:
            scope[name] = {i: run(code, i=i) for i in scope["I"]} if indexed else run(code)
        return lambda role, **indices: run(dict(self.terms)[role], **indices)

    def rates(self, t, named):
        term = self.evaluate(t, named)
        rates = {"u": term("u"), **{f"x[{i}]": -term("x", i=i) for i in PYTHON["I"]}, **{f"z[{g}]": 0 for g in GROUPS}}
        for i in range(1, SIZE):
            for name, coefficient in ((f"x[{i}]", -2), (f"x[{i + 1}]", 1), ("u", 1)):
                rates[name] += coefficient * term("reaction", i=i)
        for here, there in itertools.pairwise(GROUPS):
            rates[f"z[{here}]"] -= named[f"z[{here}]"] * term("ageing")
            rates[f"z[{there}]"] += named[f"z[{here}]"] * term("ageing")
        return rates
