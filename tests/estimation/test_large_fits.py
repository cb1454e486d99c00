import numpy as np
import pytest

import dsl
from dsl.problems.least_squares import CompiledFit
from tests.support import model


def inflow(pieces):
    """A rate that changes each day, seen twice a day through its running total."""
    t = np.arange(1, 2 * pieces + 1) / 2
    design = np.clip(t[:, np.newaxis] - np.arange(pieces), 0, 1)
    y = design @ np.sin(np.arange(pieces)) + np.random.default_rng(0).normal(0, 0.01, len(t))
    text = f"""
        data d = "d"
        time 0..{pieces}
        integrate with euler(dt=0.5)
        control u every 1
        state x = 0
        x' = u
        observe d.y ~ normal(x) at d.t
    """
    return model(text, data={"d": {"t": t, "y": y}}), design, y


def test_the_adjoint_fits_and_one_tangent_gives_the_errors():
    fit, design, y = inflow(120)
    result, (best, [squares], *_) = fit.fit(), np.linalg.lstsq(design, y)
    assert (result.status, result.solver) == ("optimal", "bfgs")
    assert result["u"] == pytest.approx(best, abs=1e-6)
    errors = np.sqrt(np.diag(np.linalg.inv(design.T @ design)) * squares / 120)
    assert result.std_errors["u"] == pytest.approx(errors, rel=1e-5)


def test_standard_errors_out_of_reach(monkeypatch):
    monkeypatch.setattr(CompiledFit, "residuals", lambda *_: pytest.fail("the tangent was asked for"))
    text = """
        data d = "d"
        time 0..1200
        integrate with euler(dt=1)
        control u every 1
        state x = 0
        x' = u - x
        observe d.y ~ normal(x) at d.t
    """
    t = np.arange(1.0, 1201)
    fit = model(text, data={"d": {"t": t, "y": np.sin(t)}})
    result = fit.fit()
    assert any("no standard errors" in warning for warning in result.warnings)
    assert (result.status, result["u"]) == ("optimal", pytest.approx(np.sin(t), abs=1e-6))
    assert set(result.std_errors["u"]) == {None}
    with pytest.raises(dsl.ModelError, match="cannot take the sensitivities"):
        fit.fit(solver="levenberg_marquardt")
