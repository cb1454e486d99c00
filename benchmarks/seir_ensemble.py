"""An ensemble of SEIR epidemics in dslc and in diffrax: same members, same tolerances, one core, one run.

Both are checked against SciPy's DOP853 at a far tighter tolerance, so their errors can be compared too.
"""

import argparse
import os
import platform
import tempfile
import time
from importlib.metadata import version
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

import dsl

TIMES = np.linspace(0, 200, 21)
TOLERANCE = 1e-8
START = np.array([1e6 - 10, 0, 10, 0])
RANGES = {"beta": (0.3, 0.9), "sigma": (0.15, 0.4), "gamma": (0.08, 0.25)}
CHECKED_MEMBERS = 32


def rates(y, p):
    infection, onset, recovery = p["beta"] * y[0] * y[2] / 1e6, p["sigma"] * y[1], p["gamma"] * y[2]
    return [-infection, infection - onset, onset - recovery, recovery]


def with_dslc(threads):
    model = dsl.compile(Path(__file__).with_name("seir.mdl"))

    def run(values):
        runs = model.ensemble(values, t=TIMES, rtol=TOLERANCE, atol=TOLERANCE, threads=threads)
        return [runs[state] for state in "SEIR"]

    return run


def with_diffrax(solver):
    import diffrax
    import jax

    jax.config.update("jax_enable_x64", True)

    def one(p):
        return diffrax.diffeqsolve(
            diffrax.ODETerm(lambda _, y, p: jax.numpy.stack(rates(y, p))),
            getattr(diffrax, solver)(),
            TIMES[0],
            TIMES[-1],
            None,
            START,
            p,
            saveat=diffrax.SaveAt(ts=TIMES),
            stepsize_controller=diffrax.PIDController(TOLERANCE, TOLERANCE),
        ).ys

    many = jax.jit(jax.vmap(one))
    return lambda values: np.moveaxis(np.asarray(many(values)), 2, 0)


def reference(values):
    def member(i):
        p = {name: column[i] for name, column in values.items()}
        return solve_ivp(lambda _, y: rates(y, p), (0, 200), START, "DOP853", TIMES, rtol=1e-13, atol=1e-13).y

    return np.stack([member(i) for i in range(CHECKED_MEMBERS)], axis=1)


def measure(run, values, repeats):
    """The states, the seconds of the first call, and the least seconds of the later ones."""
    seconds = []
    for _ in range(1 + repeats):
        start = time.perf_counter()
        states = run(values)
        seconds.append(time.perf_counter() - start)
    return np.array(states), seconds[0], min(seconds[1:])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--members", type=int, default=2048)
    members = max(parser.parse_args().members, CHECKED_MEMBERS)
    random = np.random.default_rng(0)
    values = {name: random.uniform(low, high, members) for name, (low, high) in RANGES.items()}
    exact = reference(values)

    threaded = measure(with_dslc(threads=2), values, 50)
    if hasattr(os, "sched_setaffinity"):  # before JAX starts its threads, which inherit this
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    else:
        print("This system cannot pin a process to one core, so diffrax may use several.")
    with tempfile.TemporaryDirectory() as os.environ["DSLC_CACHE"]:
        rows = {"dslc dopri5": measure(with_dslc(threads=1), values, 50)}
    for solver in ("Tsit5", "Dopri5", "Dopri8"):
        rows[f"diffrax {solver}"] = measure(with_diffrax(solver), values, 5)

    versions = ", ".join(f"{name} {version(name)}" for name in ("dslc", "llvmlite", "diffrax", "jax"))
    print(f"{members:,} members, rtol = atol = {TOLERANCE:g}, one core of {platform.machine()}; {versions}\n")
    print(f"{'':16}{'ms':>9}{'µs/member':>11}{'x dslc':>8}{'first call, s':>15}{'largest error':>15}")
    ours, _, best = rows["dslc dopri5"]
    for name, (states, first, seconds) in rows.items():
        # Relative to the state, or to one person where it is smaller.
        error = (abs(states[:, :CHECKED_MEMBERS] - exact) / (1 + abs(exact))).max()
        times = f"{seconds * 1e3:9.1f}{seconds / members * 1e6:11.2f}{seconds / best:8.1f}{first:15.2f}"
        print(f"{name:16}{times}{error:15.1e}")
        if not np.allclose(states, ours, rtol=1e-4, atol=1e-4):
            raise SystemExit(f"{name} and dslc disagree")
    if not np.array_equal(threaded[0], ours):
        raise SystemExit("one thread and two disagree")
    print(f"\nOn two threads dslc takes {threaded[2] * 1e3:.1f} ms, and gives the same bits.")


if __name__ == "__main__":
    main()
