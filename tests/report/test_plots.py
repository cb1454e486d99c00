import numpy as np
import pytest

import dsl
from tests.support import SCHOOL, model


def test_a_fit_shows_its_data_and_its_curve(tmp_path):
    result = dsl.compile(SCHOOL).fit()
    [axes] = result.plot(tmp_path / "fit.png").axes
    data, curve = (line.get_xydata() for line in axes.lines)
    assert data[5].tolist() == [6, 298]
    assert ((np.interp(data[:, 0], *curve.T) - data[:, 1]) ** 2).sum() == pytest.approx(result.objective, rel=1e-3)
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")


def test_small_curves_get_their_own_panel_and_labels_stay_text(tmp_path):
    run = model('time 0..1\nstate big = 1e6\nstate _tiny = 1\nstate x[{"$a", "$\\nope$"}] = 1').simulate()
    figure = run.plot(tmp_path / "run.svg")
    assert [len(axes.get_legend().get_texts()) for axes in figure.axes] == [1, 1, 2]


def test_an_ensemble_shows_its_median(tmp_path):
    runs = dsl.compile("sir").ensemble({"beta": np.linspace(0.2, 0.5, 9)})
    [axes] = runs.plot(tmp_path / "sweep.pdf", names=["I"]).axes
    assert np.array_equal(axes.lines[0].get_ydata(), np.median(runs["I"], axis=0))
