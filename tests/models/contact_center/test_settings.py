from pathlib import Path

import pytest

from twin.core.errors import InputError
from twin.ingest.settings_file import settings_from

CHOOSER = {"kind": "classifier", "choices": ["a", "b"], "features": ["a.waiting"]}


def load(contact=None, group=None, **submodels):
    usual = {"arrivals": "calls", "service": "handling"}
    table = {
        "model": "contact_center",
        "kpis": ["mean_wait_seconds"],
        "system": {
            "classes": {"a": usual | (contact or {}), "b": usual},
            "groups": {"g": {"skills": ["a", "b"]} | (group or {})},
        },
        "submodels": {"calls": {"kind": "poisson"}, "handling": {"kind": "gamma"}, **submodels},
    }
    return settings_from({"twins": {"t": table}}, Path("config.toml")).one(None)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"group": {"routing": "fastest"}}, "groups.g.routing: there is no submodel 'fastest'"),
        ({"group": {"routing": "most_idle"}}, "rule for a class.*priority, longest_wait, longest_queue"),
        ({"group": {"routing": "handling"}}, "cannot serve as choice"),
        ({"group": {"skills": ["a", ["a", "b"]]}}, "once"),
        ({"group": {"skills": ["a"]}}, "classes.b: no group serves it"),
        ({"group": {"routing": "longest_wait"}, "longest_wait": CHOOSER}, "rename the submodel"),
        (
            {"contact": {"routing": "it"}, "it": CHOOSER},
            "it.choices: 'a' cannot be chosen here; choose from g",
        ),
        (
            {"group": {"routing": "it"}, "it": CHOOSER | {"features": ["a.wating"]}},
            "did you mean 'a.waiting'",
        ),
        ({"group": {"routing": "it"}, "it": CHOOSER | {"features": ["group"]}}, "'group' is a category"),
        (
            {"contact": {"patience": "it"}, "it": {"kind": "gamma", "features": ["waited"]}},
            "not know 'waited'",
        ),
        ({"contact": {"service": "handling.talk"}}, "cannot serve as joint"),
        (
            {
                "contact": {"service": "it.tlak"},
                "it": {"kind": "copula", "parts": {"talk": "gamma", "wait": "gamma"}},
            },
            "classes.a.service: it has no part 'tlak'; did you mean 'talk'",
        ),
    ],
)
def test_a_mistake_is_named_with_its_mend(changes, message):
    with pytest.raises(InputError, match=message):
        load(**changes)
