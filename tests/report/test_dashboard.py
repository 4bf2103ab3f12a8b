"""What can be checked without Grafana. test_demo.py runs the queries against the demo."""

import json
import re
import subprocess
from itertools import product

import yaml

from tests.needs import ROOT, program
from tests.report.grafana import DASHBOARD, FOLDER, annotation_queries, panel_queries
from twin.app.daemon.metrics import FAMILIES

PANELS = DASHBOARD["panels"]


def test_queries_name_only_exported_metrics():
    named = set(re.findall(r"twin_\w+", " ".join([*panel_queries(), *annotation_queries().values()])))
    assert {re.sub("_(sum|count)$", "", name) for name in named} - {each.name for each in FAMILIES} == set()


def test_panels_tile_the_grid():
    places = [each["gridPos"] for each in PANELS]
    cells = [
        cell
        for at in places
        for cell in product(range(at["x"], at["x"] + at["w"]), range(at["y"], at["y"] + at["h"]))
    ]
    assert sorted(cells) == list(product(range(24), range(max(at["y"] + at["h"] for at in places))))
    assert len({each["id"] for each in PANELS}) == len(PANELS)


def test_each_band_is_filled_from_an_upper_end_to_its_lower():
    bands = 0
    for panel in (each for each in PANELS if each["type"] != "row"):
        queries = {each["legendFormat"]: each["expr"] for each in panel["targets"]}
        for override in panel["fieldConfig"]["overrides"]:
            query = queries[override["matcher"]["options"]]
            properties = {each["id"]: each["value"] for each in override["properties"]}
            if below := properties.get("custom.fillBelowTo"):
                assert "_upper" in query
                assert queries[below] == query.replace("_upper", "_lower")
                assert properties["custom.fillOpacity"] > 0
                bands += 1
    assert bands == 6


def test_compose_mounts_what_is_provisioned():
    def read(path):
        return yaml.safe_load(path.read_text())

    services = read(ROOT / "deploy/compose.yaml")["services"]
    mounts = dict(each.split(":")[:2] for each in services["grafana"]["volumes"])
    (provider,) = read(FOLDER / "provisioning/dashboards/twin.yml")["providers"]
    (source,) = read(FOLDER / "provisioning/datasources/prometheus.yml")["datasources"]
    assert mounts["./grafana/provisioning"] == "/etc/grafana/provisioning"
    assert mounts["./grafana/dashboards"] == provider["options"]["path"]
    assert re.fullmatch(r"http://(\w+):9090", source["url"])[1] in services
    scraping = read(ROOT / "deploy/prometheus/prometheus.yml")["global"]["scrape_interval"]
    assert source["jsonData"]["timeInterval"] == scraping


def test_each_twin_is_shown_in_its_worst_state(tmp_path):
    forecast, drift = ("forecast_timestamp_seconds", "", 9), ("submodel_drift_firing", 'submodel="a"', 1)
    tolerance, bias = ("kpi_tolerance", 'kpi="k"', 2), 'kpi="k", interval="confidence"'
    cases = [
        ("Healthy", [forecast, ("submodel_drift_firing", 'submodel="a"', 0), ("input_stale", "", 0)]),
        ("Healthy", [forecast, tolerance, ("bias_interval_lower", bias, 1)]),
        ("No forecast", []),
        ("Warming up", [("submodel_ready", 'submodel="a"', 0), ("submodel_ready", 'submodel="b"', 1)]),
        (
            "At risk",
            [forecast, ("kpi_forecast_median", 'kpi="k"', 5), ("kpi_limit_upper", 'kpi="k"', 4)],
        ),
        (
            "At risk",
            [
                forecast,
                ("target_probability_ratio", 'kpi="k", of="observed"', 0.5),
                ("target_wanted_probability_ratio", 'kpi="k"', 0.8),
            ],
        ),
        ("At risk", [forecast, ("limit_crossing_timestamp_seconds", 'kpi="k"', 99)]),
        (
            "At risk",
            [
                forecast,
                ("daily_target_probability_ratio", 'kpi="k"', 0.5),
                ("daily_target_wanted_probability_ratio", 'kpi="k"', 0.8),
            ],
        ),
        ("Unreliable", [forecast, ("prediction_coverage_too_low", 'kpi="k"', 1)]),
        ("Unreliable", [forecast, tolerance, ("bias_interval_upper", bias, -3)]),
        (
            "Healthy",
            [forecast, ("simulation_fit_grade", 'kpi="k"', 1), ("kpi_worse_than_usual", 'kpi="k"', 0)],
        ),
        ("Unreliable", [forecast, ("simulation_fit_grade", 'kpi="k"', 2)]),
        (
            "At risk",
            [forecast, ("simulation_fit_grade", 'kpi="k"', 2), ("kpi_worse_than_usual", 'kpi="k"', 1)],
        ),
        ("Drifting", [forecast, drift, ("prediction_coverage_too_low", 'kpi="k"', 1)]),
        ("Stale", [("input_stale", "", 1), ("submodel_ready", 'submodel="a"', 0)]),
        ("Excluded", [("input_stale", "", 1), ("excluded", "", 1)]),
        ("Failing", [drift, ("forecast_failed", "", 1)]),
        ("Stalled", [("excluded", "", 1)]),
    ]
    panel = PANELS[0]
    codes = {
        shown["text"]: int(code)
        for code, shown in panel["fieldConfig"]["defaults"]["mappings"][0]["options"].items()
    }
    series = [
        {"series": f'twin_{name}{{twin="t{index}", {labels}}}', "values": str(value)}
        for index, (state, samples) in enumerate(cases)
        for name, labels, value in [*samples, ("stalled", "", int(state == "Stalled"))]
    ]
    expected = [
        {"labels": f'{{twin="t{index}"}}', "value": codes[state]} for index, (state, _) in enumerate(cases)
    ]
    check = {"expr": panel["targets"][0]["expr"], "eval_time": "0m", "exp_samples": expected}
    path = tmp_path / "states.yml"
    path.write_text(
        json.dumps({"tests": [{"interval": "1m", "input_series": series, "promql_expr_test": [check]}]})
    )
    done = subprocess.run([program("promtool"), "test", "rules", path], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert {state for state, _ in cases} == codes.keys()
