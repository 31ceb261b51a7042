"""The likelihood-ratio test says where its level does not hold."""

import pickle

import numpy as np
import pytest

from skrecip import P1Model, ReciprocityTest, ReciprocityWarning
from skrecip.datasets import make_p1

pytestmark = pytest.mark.filterwarnings("error")

A = make_p1(200, rho=3.0, mean_degree=8, random_state=0)


def test_it_warns_once_on_a_small_network_however_many_nodes_are_isolated():
    B = np.pad(make_p1(25, rho=0.0, mean_degree=8, random_state=0).toarray(), (0, 100))
    with pytest.warns(ReciprocityWarning, match="only 25 tied nodes.*rejects too often"):
        test = ReciprocityTest(method="lrt").fit(B)
    pickle.loads(pickle.dumps(test)).pvalues([1.0, 2.0])


def test_it_warns_of_the_bias_at_the_value_that_it_tests():
    plain, corrected = P1Model(bias_correction=False).fit(A), P1Model().fit(A)
    shift = (plain.rho_ - corrected.rho_) / plain.stderr_
    with pytest.warns(
        ReciprocityWarning, match=rf"too often.*biased by \{shift:+.1f} standard errors"
    ):
        ReciprocityTest(plain.rho_, method="lrt").fit(A)
    # The bias makes these two tests valid or conservative, but not the interval.
    for arguments in [(plain.rho_, "less"), (0.0,)]:
        with pytest.warns(ReciprocityWarning, match="interval covers too seldom: "):
            test = ReciprocityTest(*arguments, method="lrt").fit(A)
    assert (test.rho_, test.stderr_) == pytest.approx((plain.rho_, plain.stderr_))


def test_it_does_not_warn_on_a_large_network_with_a_small_bias():
    test = ReciprocityTest(method="lrt").fit(make_p1(200, mean_degree=20, random_state=0))
    low, high = test.confidence_interval()
    assert low < test.rho_ < high
