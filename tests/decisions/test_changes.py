import numpy as np
import pytest

import twin
from benchmarks.whatif import CENTRE, observe_centre
from tests.decisions.support import SMALL, even_exponential, even_normal, total
from twin.api.arguments import setup_from
from twin.core.errors import InputError
from twin.decisions.editing import changed
from twin.settings.changes import Change, parse_sweep, split_quantile


@pytest.mark.parametrize(
    ("text", "read"),
    [
        ("state.agents.general=7", "state.agents.general = 7"),
        (" state.agents.night-shift -= 1 ", "state.agents.night-shift -= 1"),
        ("state.agents.general=7.0", "state.agents.general = 7"),
        ("state.waiting[2].waited=1.5", "state.waiting.2.waited = 1.5"),
        ('system.groups.all.skills=["a", "b"]', 'system.groups.all.skills = ["a", "b"]'),
        ("system.classes.a.service=quick", 'system.classes.a.service = "quick"'),
        ("submodels.handling.mean=4m", "submodels.handling.mean = 240"),
        ("submodels.calls.rate+=25%", "submodels.calls.rate *= 1.25"),
        ("submodels.calls.rate-=25%", "submodels.calls.rate *= 0.75"),
    ],
)
def test_a_change_is_read_and_written_back(text, read):
    assert str(Change.parse(text)) == read
    assert Change.parse(read) == Change.parse(text)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("state.agents.general", "PATH=VALUE"),
        ("state.agents.general=", "PATH=VALUE"),
        ("stat.agents=1", "did you mean 'state'"),
        ("submodels.calls=1", "not a whole path"),
        ("state.agents.general=+1", "write \\+= to add"),
        ("submodels.calls.rate=nan", "not a number"),
        ("state.agents.general*=many", "not a number"),
        ("state.waiting=[1,", "not JSON"),
    ],
)
def test_a_bad_change_says_how_to_write_it(text, said):
    with pytest.raises(InputError, match=said):
        Change.parse(text)


@pytest.mark.parametrize(
    ("written", "values"),
    [
        ("4..7", [4, 5, 6, 7]),
        ("-1..1", [-1, 0, 1]),
        ("0.1..0.3:0.1", [0.1, 0.2, 0.3]),
        ("1m..2m:30s", [60, 90, 120]),
        ("9, 4,6", [4, 6, 9]),
        ("0.5..1.5", [0.5, 0.6, 0.7, 0.8, 0.9, 1, 1.1, 1.2, 1.3, 1.4, 1.5]),
    ],
)
def test_the_values_of_a_sweep(written, values):
    assert [each.value for each in parse_sweep(f"state.x={written}")] == values


@pytest.mark.parametrize("written", ["7..4", "1..2:0", "0..1e9", "a..b", "", "1,,2"])
def test_a_bad_sweep_is_refused(written):
    with pytest.raises(InputError):
        parse_sweep(f"state.x={written}")


def test_names_of_quantiles():
    assert split_quantile("sales.wait.p99.5") == ("sales.wait", 0.995)
    assert split_quantile("sales.wait") == ("sales.wait", None)
    with pytest.raises(InputError, match="between 0 and 100"):
        split_quantile("wait.p100")


def after(model, submodels, *texts, **options):
    with setup_from(model, submodels, **SMALL | options) as setup:
        return setup, changed(setup, [Change.parse(each) for each in texts])


def centre_after(*texts, **options):
    return after(CENTRE.model, observe_centre(50, 1), *texts, **CENTRE.options | options)


@pytest.mark.parametrize(
    ("state", "text"),
    [
        ({"agents": {"general": 6}}, "state.agents.general += 1"),
        ({"agents": 6}, "state.agents.general += 1"),
        ({"Agents": {"General": "6"}}, "state.agents.general += 1"),
        ({"agents": {"general": 6}}, "state.agents = 7"),
        ({"agents": {"general": 100}}, "state.agents.general *= 0.07"),
    ],
)
def test_the_state_is_changed_however_it_was_written(state, text):
    present, scenario = centre_after(text, state=state)
    assert scenario.experiment.state.agents.tolist() == [7]
    assert present.snapshot.written_state == state


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("state.agent.general=7", "did you mean 'agents'"),
        ("state.agents.sales=7", "reads no such part|choose from general"),
        ("state.staff=7", "reads no such part"),
        ("state.agents.general=-1", "not a count"),
        ("state.wrapping_up+=1", "is not given"),
        ("system.service_level=5", "unknown key"),
        ("system.classes.regular.service=calls", "cannot serve as duration"),
        ("submodels.handlin.mean=1", "did you mean 'handling'"),
        ("submodels.handling.shape=1", "has no parameter 'shape'"),
        ("submodels.handling.mean=0", "keep it between 0 and inf"),
        ("submodels.calls.rate-=1", "zero or more"),
        ("submodels.calls.rate=100", "set rate_per_hour"),
        ("submodels.calls.rate*=1e9", "keep them to 1,000,000"),
    ],
)
def test_a_change_that_cannot_be_made_is_never_ignored(text, said):
    with pytest.raises(InputError, match=said):
        centre_after(text)


def test_a_setting_that_was_left_out_changes_from_its_default():
    assert (
        centre_after("system.service_level_threshold += 10s")[
            1
        ].blueprint.model.system.service_level_threshold
        == 30
    )


def test_setting_a_parameter_holds_it_and_scaling_keeps_its_doubt():
    present, scenario = centre_after("submodels.calls.rate_per_hour=90", "submodels.handling.mean*=0.5")
    assert np.allclose(scenario.experiment.instances["calls"].rates, 90 / 3600)
    before, now = (each.experiment.instances["handling"].means for each in (present, scenario))
    assert before.std() > 10 and np.allclose(now, before / 2)


@pytest.mark.parametrize("kind", ["gamma", "lognormal", "weibull", "empirical", "auto"])
def test_the_mean_of_any_duration_can_be_held(kind):
    _, scenario = after(total, {"job": even_exponential(5, 60) | {"kind": kind}}, "submodels.job.mean=8")
    assert np.allclose(scenario.experiment.instances["job"].means, 8, rtol=1e-3)


@pytest.mark.parametrize("kind", ["normal", "empirical"])
def test_a_signed_number_is_shifted(kind):
    submodels = {"error": even_normal(0, 1, 40, signed=True) | {"kind": kind}}
    found = twin.whatif(total, submodels, "submodels.error.mean -= 50", **SMALL)
    assert found.kpis["total"].difference == pytest.approx(-50)


def test_a_duration_by_period_and_a_part_of_a_copula():
    def model(state, submodels, horizon, rng):
        return {"job": submodels["job"].mean(), **submodels["pair"].draw()}

    values = even_exponential(5, 60)["data"]
    submodels = {
        "job": {
            "kind": "gamma",
            "periods": ["00:00", "12:00"],
            "data": {"value": values, "time": 1.7e9 + np.arange(60) * 7 * 3600},
        },
        "pair": {
            "kind": "copula",
            "parts": {"a": "gamma", "b": "gamma"},
            "data": {"a": values, "b": np.roll(values, 9)},
        },
    }
    found = twin.whatif(model, submodels, ["submodels.job.mean=9", "submodels.pair.a.mean*=2"], **SMALL).kpis
    assert found["job"].scenario == pytest.approx(9)
    assert found["a"].scenario == pytest.approx(2 * found["a"].present)
    assert found["b"].difference == 0
