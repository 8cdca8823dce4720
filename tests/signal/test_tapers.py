import numpy as np
import scipy.signal
from hypothesis import given, strategies as st

from dcoda.signal.tapers import tukey


@given(st.integers(0, 500), st.integers(0, 120))
def test_the_tukey_window_is_scipys(count, percent):
    expected = scipy.signal.windows.tukey(count, percent / 100)

    np.testing.assert_allclose(tukey(count, percent / 100), expected, atol=1e-12)
