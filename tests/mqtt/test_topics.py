import pytest
from hypothesis import given
from hypothesis import strategies as st
from paho.mqtt.client import topic_matches_sub

from mg1_agent.errors import InputError
from mg1_agent.mqtt.topics import Pattern, covers, name_fault
from mg1_agent.shards import ALONE, Shard, shard_of

topics = st.lists(st.sampled_from(["a", "b", "", "$x"]), min_size=1, max_size=4).map("/".join).filter(bool)
filters = st.builds(
    lambda levels, rest: "/".join(levels + rest),
    st.lists(st.sampled_from(["a", "b", "+", "$x"]), min_size=1, max_size=3),
    st.sampled_from([[], ["#"]]),
)


@given(filters, topics)
def test_matching_agrees_with_paho(wide, topic):
    assert covers(wide, topic) == topic_matches_sub(wide, topic)


def test_a_shard_subscribes_to_its_own_level_and_a_lone_agent_to_all():
    pattern = Pattern("mg1/{shard}/{queue}/workload")
    assert pattern.filter(Shard(2, 3)) == "mg1/2/+/workload"
    assert pattern.filter(ALONE) == "mg1/+/+/workload"
    assert pattern.fill("jobs", 7) == f"mg1/{shard_of('jobs', 7)}/jobs/workload"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("a/\0", "control character"),
        ("$share/group/mg1/{queue}", "shared subscription"),
        ("a/#/b", "after #"),
        ("{queue}/{queue}", "only once"),
        ("mg1/q-{queue}", "whole level"),
        ("mg1/{name}", "whole level"),
        ("mg1/a+", "whole level"),
    ],
)
def test_a_bad_pattern_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        Pattern(text)


@pytest.mark.parametrize(("text", "queue"), [("a/+", "q"), ("a/{queue}", None), ("a/{queue}", "x/y")])
def test_only_a_complete_topic_can_be_published_to(text, queue):
    with pytest.raises(InputError):
        Pattern(text).fill(queue)


def test_names():
    assert not any(map(name_fault, ["jobs", 'a "b" \\', "очередь", "a.b", "x" * 200, "{a}%2F?"]))
    assert all(map(name_fault, ["", " ", ".", "..", "x" * 201, "a\nb", "\x1b[2J", "\ud800", "a/b"]))
