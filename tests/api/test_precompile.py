from dsl.api.tasks.precompile import common_specs
from tests.support import model


def test_the_saved_kernel_of_lets_that_need_a_run_is_the_one_that_solving_uses():
    decay = model("""
        time 0..1
        integrate with euler(dt=0.1)
        var k in [0, 2] start 1
        state x = 1
        x' = -k * x
        let left = x(end)
        minimize (left - 0.5)^2
    """)
    decay.solve()
    assert common_specs(decay._instance)["lets"] in decay._instance.kernels._loaded


def test_a_fit_of_many_unknowns_saves_its_gradient_and_not_its_tangents():
    text = """
        time 0..1
        data d = "d"
        var k[1..{}] start 1
        state x = 1
        x' = -sum(k[i] for i in 1..{}) * x / 100
        observe d.y ~ poisson(x) at d.t
    """
    data = {"d": {"t": [0.5, 1], "y": [1, 0]}}
    few, many = (common_specs(model(text.format(n, n), data=data)._instance).keys() for n in (2, 200))
    assert (few - many, many - few) == ({"fit", "second_order"}, {"gradient"})
