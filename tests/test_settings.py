import subprocess
import sys

import numpy as np
import pytest

import mg1_agent
from mg1_agent import DriftSettings, InputError, Settings, Window


@pytest.mark.parametrize(
    ("kind", "values", "cause"),
    [
        (Settings, {"interval": 0}, "interval must be a number above 0"),
        (Settings, {"interval": "auto"}, "interval must be a number"),
        (Settings, {"drain_rate": float("nan")}, "drain_rate"),
        (Settings, {"drain_rate": float("inf")}, "drain_rate"),
        (Settings, {"drain_rate": True}, "drain_rate"),
        (Settings, {"points": ()}, "at least one"),
        (Settings, {"points": (1, -1)}, "each point"),
        (Settings, {"points": [[1, 2]]}, "flat list"),
        (Settings, {"quantiles": (50,)}, "between 0 and 1"),
        (Settings, {"windows": {}}, "at least one window"),
        (Settings, {"windows": {"a": 100}}, "must be a Window"),
        (Settings, {"windows": {"a\ud800": Window()}}, "printable"),
        (Settings, {"estimators": ()}, "at least one estimator"),
        (Settings, {"estimators": "likelihood"}, "flat list"),
        (Settings, {"estimators": ("two_stage",)}, "choose from likelihood, two-stage"),
        (Settings, {"drift": True}, "DriftSettings"),
        (Window, {"samples": 10, "seconds": 1}, "not both"),
        (Window, {"samples": 1}, "from 2 to"),
        (Window, {"samples": 2.5}, "whole number"),
        (Window, {"seconds": -1}, "duration"),
        (DriftSettings, {"reference": 10}, "reference"),
        (DriftSettings, {"min_change": 10}, "10% as 0.1"),
        (DriftSettings, {"accept_after": 0}, "accept_after"),
    ],
)
def test_a_bad_setting_is_named(kind, values, cause):
    with pytest.raises(InputError, match=cause):
        kind(**values)


def test_lists_become_tuples_of_plain_floats_without_repeats():
    settings = Settings(points=np.array([2, 1, 2]), estimators=["two-stage", "two-stage"])
    assert repr((settings.points, settings.estimators)) == "((2.0, 1.0), ('two-stage',))"


def test_every_public_name_loads_and_no_other():
    assert [getattr(mg1_agent, name).__name__ for name in mg1_agent.__all__] == mg1_agent.__all__
    assert not hasattr(mg1_agent, "Flow")


def test_the_package_and_its_settings_load_without_numpy():
    code = "import sys, mg1_agent; mg1_agent.Settings(); sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
