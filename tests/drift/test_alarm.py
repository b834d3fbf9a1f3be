import msgspec

from mg1_agent.drift.alarm import MOST_EVENTS, Alarm, Episode
from mg1_agent.drift.description import Description
from mg1_agent.report import Drift, DriftEvent
from mg1_agent.settings import DriftSettings

SLOWER = Description("median up", "slower", 5.0, 1.2, 0.06, measured=True, nearly_slower=True)


def after(descriptions, alarm=None):
    """An alarm that has fired for as long as it took to ask for each description."""
    alarm, left, now = alarm or Alarm(DriftSettings()), list(descriptions), 10.0
    while left:
        alarm.follow(True, now, 1.0, lambda: left.pop(0))
        now += 1
    return alarm


def test_it_fires_once_and_resolves():
    alarm = after([SLOWER, SLOWER._replace(summary="mean up", ratio=1.3)])
    fired = DriftEvent(10.0, "firing", "median up")
    assert alarm.report(0.8) == Drift("firing", 1.0, "mean up", [fired], "slower", 5.0, 1.3, 0.06)
    alarm.follow(False, 20.0, 1.0, None)
    resolved = DriftEvent(20.0, "resolved", "service times are back to normal")
    assert alarm.report(0.1, "a note") == Drift("quiet", 0.1, "a note", [fired, resolved])


def test_a_guess_does_not_replace_figures():
    guess = SLOWER._replace(summary="changed", change="shape", measured=False, nearly_slower=False)
    assert after([SLOWER, guess]).report(1.0) == after([SLOWER]).report(1.0)


def test_a_page_is_taken_back_only_when_jobs_are_plainly_not_slower():
    close = SLOWER._replace(change="shape")
    assert after([close]).report(1.0).change == "shape"
    assert after([SLOWER, close]).report(1.0).change == "slower"
    assert after([SLOWER, close._replace(nearly_slower=False)]).report(1.0).change == "shape"


def test_accept_after_asks_for_a_new_reference():
    alarm = Alarm(DriftSettings(accept_after=25.0))
    asked = [alarm.follow(True, 10.0 * step, 10.0, lambda: SLOWER) for step in range(4)]
    assert asked == [False, False, False, True]
    assert alarm.events[-1] == DriftEvent(30.0, "resolved", "accepted as the new normal after 25 s")
    assert alarm.report(None).state == "learning"


def test_an_episode_of_format_1_pages_until_the_next_step_classes_it():
    episode = msgspec.convert({"summary": "median down", "strides": 40, "seconds": 9.0}, Episode)
    alarm = Alarm(DriftSettings(), episode=episode)
    assert (alarm.report(1.0).change, alarm.report(1.0).summary) == ("slower", "median down")
    after([SLOWER._replace(change="faster")], alarm)
    assert (alarm.episode.change, alarm.episode.steps, alarm.events) == ("faster", 41, [])


def test_only_the_latest_events_are_kept():
    alarm = after([SLOWER], Alarm(DriftSettings(), [DriftEvent(-1.0, "resolved")] * MOST_EVENTS))
    assert (len(alarm.events), alarm.events[-1].state) == (MOST_EVENTS, "firing")
