"""`twin metamodel`, `twin compare` and `twin assess` on a contact centre."""

import json

import pytest

from benchmarks import markov
from benchmarks.intervals import present
from benchmarks.systems import EPOCH, MARKOV
from tests.ingest.support import run_twin

SETTINGS = """
[twins.support]
model = "contact_center"
kpis = ["mean_queue_length", "abandon_ratio"]
design = { instances = 32, stacks = 1, replications = 16 }
system.groups.general.skills = ["regular"]
system.classes.regular = { arrivals = "calls", service = "handling", patience = "patience" }
submodels = { calls.kind = "poisson", handling.kind = "exponential", patience.kind = "exponential" }
"""
OWN = """
def long_calls(state, submodels, horizon, rng):
    return rng.random((200, 1)), submodels["handling"].draw(size=200) > 100

def broken(state, submodels, horizon, rng):
    return 1 / 0
"""
CENTRE = MARKOV.centre("commands")
MESSAGES = [CENTRE.run(EPOCH) for _ in range(30)]


@pytest.fixture
def run(capsys, tmp_path):
    config, snapshots = tmp_path / "config.toml", tmp_path / "snapshots.jsonl"
    config.write_text(SETTINGS)
    snapshots.write_text("".join(f"{json.dumps(each)}\n" for each in MESSAGES))
    (tmp_path / "own.py").write_text(OWN)
    return lambda line: run_twin(capsys, *line.split(), "-c", config, "--snapshot", snapshots)


def test_metamodel(run):
    code, out, _ = run("metamodel --points 20 --json")
    found = json.loads(out)["kpis"]["mean_queue_length"]
    lower, upper = found["confidence_interval"]
    truth = markov.mean_queue_lengths(6, 1 / 45, 270, 600)[present(MESSAGES[-1]["state"])]
    assert code == 0
    assert abs(found["mean"] - truth) < upper - lower < truth
    assert sum(found["importance"]["shapley"].values()) == pytest.approx(1)
    text = run("metamodel --points 20 --kpi mean_queue_length")[1]
    assert f"{lower:.5g} to {upper:.5g}" in text
    assert "abandon_ratio" not in text


def test_compare(run):
    line = "compare --strategy handling=30 --strategy handling=2000,calls=2000"
    line += " --repeats 6 --kpi mean_queue_length"
    found = json.loads(run(f"{line} --json")[1])["kpis"]["mean_queue_length"]
    few, many = found["strategies"].values()
    assert few["input_variance"] > 5 * many["input_variance"]
    assert run(line)[1].endswith("hold the level of 90%: handling=2000,calls=2000\n")


def test_assess(run):
    found = json.loads(run("assess --kpi mean_queue_length --above 1.5 --at handling.mean=400 --json")[1])
    assert (found["score"], len(found["corners"]), found["at"]["parameters"]["handling.mean"]) == (
        "f1",
        8,
        400,
    )
    assert list(found["estimate"]["parameters"]) == ["calls.rate", "handling.mean", "patience.mean"]
    code, out, _ = run("assess --examples own.py:long_calls --score accuracy --replications 4")
    assert (code, out.count("  corner")) == (0, 8)


@pytest.mark.parametrize(
    ("line", "code", "said"),
    [
        ("metamodel --points 3", 2, "--points: 3 is not allowed"),
        ("metamodel --kpi abandon_rate", 2, "did you mean 'abandon_ratio'"),
        ("compare --strategy handling", 2, "is not NAME=VALUE"),
        ("compare --strategy calls=20,calls=30", 2, "given twice"),
        ("assess", 2, "either --kpi NAME or --examples"),
        ("assess --kpi abandon_ratio --above 2", 2, "nothing to predict"),
        ("assess --kpi abandon_ratio --at handling.mean=long", 2, "--at handling.mean"),
        ("assess --examples own.py:long_call", 2, "did you mean 'long_calls'"),
        ("assess --examples own.py:broken", 1, "ZeroDivisionError: division by zero (own.py, line 6)"),
    ],
)
def test_mistakes(run, line, code, said):
    found, out, err = run(line)
    assert (found, out) == (code, "")
    assert said in err


@pytest.mark.parametrize(
    "question",
    [
        "advise --kpi mean_wait_seconds --budget 100 --method taylor",
        "compare --kpi mean_wait_seconds --strategy away=400 --repeats 2",
        "metamodel --kpi mean_wait_seconds",
        "whatif --set submodels.away.mean*=2 submodels.unexplained.spread=0.1",
    ],
)
def test_staff_submodels_that_have_no_data_stand_in_the_way_of_no_question(capsys, tmp_path, question):
    run_twin(capsys, "init", "contact_center", tmp_path)
    files = "-c", tmp_path / "config.toml", "--snapshot", tmp_path / "snapshot.json"
    code, printed, said = run_twin(capsys, *question.split(), *files, "--json")
    assert code == 0, said
    found = json.loads(printed)
    if question.startswith("whatif"):
        assert found["kpis"]["mean_wait_seconds"]["confidence_interval"][0] > 0
    elif question.startswith("advise"):
        assert found["allocation"]["away"] > found["allocation"]["staffing"] == 0
    else:
        assert "mean_wait_seconds" in found["kpis"]
