"""The bound on a job's resource units that earlier bills give."""

from hypothesis import given
from hypothesis import strategies as st
from qfd_backends.device.billing.rate import Price, Rate

seconds = st.floats(0.5, 1000)


@given(st.floats(1e-3, 10), st.floats(0, 10), st.lists(seconds, min_size=1, max_size=5), seconds, st.floats(0, 100))
def test_the_bound_holds_for_any_rate_and_fixed_part(slope, fixed, billed, length, cap):
    rate = Rate.learn(Price(each, slope * each + fixed) for each in billed)
    assert slope * length + fixed <= rate.units(length) * (1 + 1e-12)
    if longest := rate.seconds(cap):
        assert slope * longest + fixed <= cap * (1 + 1e-12)


def test_one_bill_is_scaled_up_but_not_down_and_an_empty_one_gives_no_rate():
    rate = Rate.learn([Price(4, 2)])
    assert (rate.units(8), rate.units(1), rate.seconds(3), rate.seconds(1.9)) == (4, 2, 6, 0)
    assert Rate.learn([Price(0, 1), Price(3, 0)]) is None
