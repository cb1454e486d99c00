"""A least-cost flow over 100,000 arcs among 1,000 nodes, beside SciPy's `linprog`. Both end in HiGHS.

dslc's first answer begins with the model's text and two CSV files. SciPy is handed its sparse matrix. The peak is that
of the process up to dslc's first answer.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_array

import dsl
from benchmarks.machine import peak_bytes
from benchmarks.race import Call, agreement, compared, enter, race
from benchmarks.rows import Row
from benchmarks.workloads import MODELS, Request

NODES, ARCS = 1000, 100_000


def in_dslc(folder: Path) -> Call:
    model = dsl.compile(MODELS / "network.mdl", data={name: folder / f"{name}.csv" for name in ("nodes", "arcs")})
    return lambda: model.solve().objective


def run(_: Request) -> Iterator[Row]:
    random = np.random.default_rng(0)
    tail, steps = np.divmod(random.choice(NODES * (NODES - 1), ARCS, replace=False), NODES - 1)
    head, cost = (tail + 1 + steps) % NODES, random.uniform(1, 9, ARCS).round(3)
    supply = np.diff(stock := random.integers(9, size=NODES), append=stock[0])
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "arcs.csv").write_text("tail,head,cost\n" + "".join(map("N{},N{},{}\n".format, tail, head, cost)))
        (folder / "nodes.csv").write_text("node,supply\n" + "".join(map("N{},{}\n".format, range(NODES), supply)))
        ours, peak = enter("dslc", lambda: in_dslc(folder)), peak_bytes()
    balance = coo_array((np.repeat([1.0, -1], ARCS), (np.r_[tail, head], np.tile(np.arange(ARCS), 2))))
    peer = enter("SciPy `linprog`", lambda: lambda: linprog(cost, A_eq=balance, b_eq=supply).fun)
    race([ours, peer])
    accuracy = f"{agreement(ours.answer, peer.answer, 1e-9)}; dslc peaks at {peak / 1e6:.0f} MB"
    yield compared(f"A least-cost flow over {ARCS:,} arcs", ours, peer, accuracy)
