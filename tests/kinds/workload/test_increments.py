import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mg1_agent.kinds.workload import increments


def codes_of(*lengths):
    return increments.encode(np.ones(len(lengths), bool), np.array(lengths))


def test_a_code_tells_exactly_whether_an_increment_exceeds_two():
    assert (codes_of(0, 1.999999, 2, np.nextafter(2, 3), 1e300) > increments.TWO).tolist() == [0, 0, 0, 1, 1]


@given(st.floats(1e-12, 1e18), st.sampled_from([1, increments.COARSE]))
def test_an_increment_comes_back_within_half_a_bin(length, width):
    histogram = increments.histogram(codes_of(0.0, length, 0.0), width)
    decoded = increments.decode(histogram.keys, histogram.numbers.astype(float), width)
    assert decoded.zeros == 2
    assert abs(decoded.positive[0] / length - 1) <= 0.501 * width / increments.PER_OCTAVE


def test_the_tiniest_increment_is_not_taken_for_zero():
    assert increments.histogram(codes_of(5e-324), increments.COARSE).keys[0] > increments.ZERO
