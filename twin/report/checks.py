"""What the status page and the backtest judge alike: the simulation's fit, and the time under alarm."""

from collections.abc import Mapping

from twin.core.results import Fit
from twin.core.wording import KpiFormat, counted, percent
from twin.report.verdict import Check

# Beyond these shares of the time, people switch an alert off. A KPI's alarm pages, so it has the smaller.
_KPI_ALARM_SHARE, _ANY_ALARM_SHARE = 0.05, 0.15
_MOSTLY = 0.5


def misfit(kpi: str, fit: Fit, level: float) -> str:
    """Say what is wrong with a simulation that is graded rough or poor."""
    shown, over = KpiFormat.of(kpi), f"over {counted(fit.epochs, 'epoch')}"
    held = f"own {percent(level)} interval held {fit.coverage:.0%} of values"
    if not fit.biased:
        return f"The simulation of {shown.in_sentence} is too sure of itself: {over} its {held}."
    narrow = f", and its {held}" if fit.narrow else ""
    return f"The simulation has put {shown.in_sentence} {shown.error(fit.bias)} {over}{narrow}."


def fit_check(fits: Mapping[str, Fit | None], level: float) -> Check:
    """Judge the simulation by itself, before recalibration. The worst KPI decides."""
    known = {kpi: fit for kpi, fit in fits.items() if fit}
    if not known:
        return Check("simulation", "idle", "Not known yet", "Too few epochs have been scored to tell.")
    poor, rough = ([kpi for kpi in known if known[kpi].grade == grade] for grade in ("poor", "rough"))
    sentence = " ".join(misfit(kpi, known[kpi], level) for kpi in [*poor, *rough][:2])
    if poor:
        return Check("simulation", "bad", "Poor fit", sentence)
    if rough:
        return Check("simulation", "warn", "Rough fit", sentence)
    epochs = counted(max(each.epochs for each in known.values()), "epoch")
    return Check("simulation", "good", "Fits", f"No standing error has been found in {epochs}.")


def share_of_time(share: float) -> str:
    """Format a share so that a little does not read as none, nor most as all."""
    return "under 1%" if 0 < share < 0.01 else "over 99%" if 0.99 < share < 1 else f"{share:.0%}"


def alarm_check(of_kpis: float, of_any: float, whole: str) -> Check:
    """Judge the shares of `whole`, as in "the last 7 d", in which a KPI's alarm and any alarm stood."""
    if not of_any:
        return Check("alarms", "good", "Quiet", f"No drift alarm stood in {whole}.")
    on_kpis = f"one on a KPI in {share_of_time(of_kpis)}" if of_kpis else "none was on a KPI"
    sentence = f"A drift alarm stood in {share_of_time(of_any)} of {whole}; {on_kpis}."
    if of_kpis <= _KPI_ALARM_SHARE and of_any <= _ANY_ALARM_SHARE:
        return Check("alarms", "good", "Seldom on", sentence)
    if of_any > _MOSTLY:
        return Check("alarms", "bad", "Mostly on", sentence)
    return Check("alarms", "warn", "Often on", sentence)
