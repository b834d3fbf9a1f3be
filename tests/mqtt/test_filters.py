import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st
from paho.mqtt.client import topic_matches_sub

from mg1_agent.mqtt.filters import disjoint

filters = st.builds(
    lambda levels, rest: "/".join(levels + rest) or "#",
    st.lists(st.sampled_from(["a", "b", "+", "$x"]), max_size=3),
    st.sampled_from([[], ["#"]]),
)
TOPICS = ["/".join(p) for n in range(1, 4) for p in itertools.product(["a", "b", "$x"], repeat=n)]


@given(st.lists(filters, max_size=4))
def test_each_wanted_topic_matches_exactly_one_subscription(wanted):
    subscriptions = disjoint(wanted)
    for topic in TOPICS:
        if any(topic_matches_sub(one, topic) for one in wanted):
            assert sum(topic_matches_sub(one, topic) for one in subscriptions) == 1


@pytest.mark.parametrize(
    ("wanted", "subscribed"),
    [
        (["a/b/c", "a/+/c", "x/y"], {"a/+/c", "x/y"}),
        (["mg1/+/workload", "mg1/+/jobs"], {"mg1/+/workload", "mg1/+/jobs"}),
        (["mg1/+/workload", "mg1/q/+"], {"mg1/+/+"}),
        (["a/+", "a/b/#"], {"a/+/#"}),
        (["$x/+", "+/b"], {"$x/+", "+/b"}),
    ],
)
def test_no_filter_is_wider_than_it_must_be(wanted, subscribed):
    assert disjoint(wanted) == subscribed
