import ctypes

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

import dsl
from dsl.linalg.kkt_system import KktSystem
from dsl.native.pointers import INT64, address, packed_reals
from tests.support import SCHOOL, model

MATRIX = np.arange(6.0).reshape(2, 3)


@pytest.mark.parametrize(
    "array", [MATRIX, MATRIX[1], np.frombuffer(MATRIX.tobytes())], ids=["whole", "row", "stop_gradient"]
)
def test_an_address_leads_to_the_numbers(array):
    assert ctypes.string_at(address(array), array.nbytes) == array.tobytes()


@pytest.mark.parametrize(
    "array",
    [
        *(MATRIX.astype(kind) for kind in (np.float32, np.int64, MATRIX.dtype.newbyteorder(), object)),
        MATRIX.T,
        MATRIX[:, 0],
        np.broadcast_to(1.0, 3),
        np.frombuffer(bytearray(25), offset=1),
    ],
)
def test_what_machine_code_would_misread_is_refused(array):
    with pytest.raises(TypeError, match="needs contiguous float64"):
        address(array)


def test_short_integers_are_refused():
    with pytest.raises(TypeError, match="needs contiguous int64, and was given int32"):
        address(np.zeros(3, np.int32), INT64)


@pytest.mark.parametrize("array", [MATRIX, np.asfortranarray(MATRIX), MATRIX.astype("f4"), MATRIX.astype("i4")])
def test_a_packed_copy_is_doubles_by_rows(array):
    assert np.frombuffer(packed_reals(array)).tolist() == [0, 1, 2, 3, 4, 5]


@pytest.fixture
def narrow(monkeypatch, tmp_path):
    """Give a function that empties the cache, and makes integers 32 bits by default, as NumPy 1 does on Windows."""

    def narrowed(make):
        def call(*arguments, **options):
            made, given = make(*arguments, **options), [*arguments, *options.values()]
            is_asked_for = any(x is np.int64 or isinstance(x, np.dtype | np.ndarray) for x in given)
            return made.astype(np.int32) if made.dtype == np.int64 and not is_asked_for else made

        return call

    def start():
        monkeypatch.setenv("DSLC_CACHE", str(tmp_path))
        for name in ("arange", "array", "full", "zeros"):
            monkeypatch.setattr(np, name, narrowed(getattr(np, name)))

    return start


def test_results_do_not_depend_on_the_default_integer(narrow):
    def results():
        sir = dsl.compile("sir")
        few, many = (sir.ensemble({"beta": np.linspace(0.2, 0.5, count)}, threads=2)["I"] for count in (5, 600))
        return few, many, dsl.compile("robertson").simulate().columns(), dsl.compile(SCHOOL).fit().values

    expected = results()
    narrow()
    np.testing.assert_equal(results(), expected)


def test_a_jacobian_with_more_places_than_32_bits_can_count(narrow):
    narrow()
    kernels = model("time 0..1\nstate x[1..50000] = 1\nx[i]' = -i * x[i] for i in 1..50000").kernels
    assert_array_equal(kernels.jacobian(0, kernels.y0).diagonal(), -np.arange(1, 50_001))


def test_a_newton_system_with_more_places_than_32_bits_can_count(narrow):
    narrow()
    size = 50_000
    system = KktSystem(sparse.eye_array(size, format="csr"), sparse.csr_array((0, size)))
    assert system.factorise(np.ones(size), np.empty(0), np.zeros(size), np.empty(0))
