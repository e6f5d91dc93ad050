import gc
import pickle

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.link.numba.dispatch.basic import numba_funcify_and_cache_key

from bayesir.models import load_model
from bayesir.ode.op import solve
from bayesir.ode.solver import Solver, Steering

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.stack]
DAYS = 12
STEERING = Steering((2, 7), (1.0, 0.4), parameter=0, scale=4, inflow=(1, 0, 0), outflow=(0, 1, 0), members=(0, 1, 0))
POINT = [np.array([990.0, 10, 0]), np.tile([0.3, 0.1, 1000, 0.2, 0.5], (DAYS, 1)), np.array([1.0, 0.7])]


def graph(steering=STEERING):
    inputs = [pt.dvector(), pt.dmatrix(), pt.dvector()]
    return inputs, solve(Solver(load_model("sir").system, DAYS, 2, 5, steering), *inputs)


@pytest.mark.parametrize("mode", ["FAST_COMPILE", "NUMBA"])
def test_gradient_matches_finite_differences(mode):
    inputs, (states, flows, logs, theta) = graph()
    cost = pt.log(states[1:, 1]).sum() + (flows[:, 0] ** 2).sum() / 50 + (logs**2).sum() + pt.sin(theta[:, 0]).sum()
    function = pytensor.function(inputs, [cost, *pytensor.grad(cost, inputs)], mode=mode)
    del inputs, states, flows, logs, theta, cost
    gc.collect()
    point = [POINT[0], np.asfortranarray(POINT[1]), POINT[2]]
    before = [array.copy() for array in point]
    _, *gradients = function(*point)
    for which, gradient in enumerate(gradients):
        np.testing.assert_array_equal(point[which], before[which])
        for index in np.ndindex(gradient.shape):
            ends = []
            for step in (1e-5, -1e-5):
                moved = [array.copy() for array in point]
                moved[which][index] += step
                ends.append(function(*moved)[0])
            assert gradient[index] == pytest.approx((ends[0] - ends[1]) / 2e-5, rel=1e-5, abs=1e-7)
    with pytest.raises((ValueError, AssertionError)):
        function(POINT[0], POINT[1][:5], POINT[2])


@pytest.mark.parametrize("mode", ["FAST_COMPILE", "NUMBA"])
def test_one_result_and_no_steering(mode):
    solver = Solver(load_model("sir").system, DAYS, 2, 5)
    theta = pt.dmatrix()
    cost = solve(solver, POINT[0], theta)[1].sum()
    found = pytensor.function([theta], pytensor.grad(cost, theta), mode=mode)(POINT[1])
    expected = solver.gradient(solver.solve(POINT[0], POINT[1], []), [0, 1, 0, 0])[1]
    np.testing.assert_allclose(found, expected, rtol=1e-12)


def test_graph_survives_pickling_with_a_plan_of_its_own():
    inputs, outputs = graph()
    copied_inputs, copied = pickle.loads(pickle.dumps((inputs, outputs)))
    assert copied[0].owner.op.solver.address != outputs[0].owner.op.solver.address
    np.testing.assert_array_equal(
        pytensor.function(copied_inputs, copied[0], mode="FAST_COMPILE")(*POINT),
        outputs[0].owner.op.solver.solve(*POINT)[0],
    )


def test_no_graph_with_an_address_gets_a_cache_key():
    inputs, outputs = graph()
    for output in (outputs[0].sum(), pytensor.grad(outputs[0].sum(), inputs[1])):
        whole = pytensor.function(inputs, output, mode="NUMBA").maker.fgraph
        assert numba_funcify_and_cache_key(whole)[1] is None
