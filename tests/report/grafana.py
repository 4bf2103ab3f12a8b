"""The dashboard, and its queries as Grafana would send them."""

import json
from string import Template

from tests.needs import ROOT

FOLDER = ROOT / "deploy/grafana"
DASHBOARD = json.loads((FOLDER / "dashboards/twin.json").read_text())


def filled(query, kpi="mean_wait_seconds"):
    """Raises KeyError for a variable that the dashboard does not have."""
    return Template(query).substitute(twin="support", kpi=kpi, __rate_interval="10m")


def panel_queries():
    return [target["expr"] for panel in DASHBOARD["panels"] for target in panel.get("targets", ())]


def annotation_queries():
    return {each["name"]: each["expr"] for each in DASHBOARD["annotations"]["list"]}
