import pytest

from twin.report.tables import show, show_sections, table


def test_columns_line_up(capsys):
    show(table(["KPI", "by", "value"], [["wait", "twin", "1.5"], ["q", "slot", ""]], align="<<>", indent=2))
    assert capsys.readouterr().out == "  KPI   by    value\n  wait  twin    1.5\n  q     slot\n"


@pytest.mark.parametrize("terminal", ["xterm", "dumb"])
def test_nothing_is_cut_wrapped_or_read_as_markup(capsys, monkeypatch, terminal):
    monkeypatch.setenv("COLUMNS", "20")
    monkeypatch.setenv("TERM", terminal)
    name = "[bold]a[/b] :smile: " * 30 + "end"
    show(name, table([name], [[name]]))
    assert capsys.readouterr().out == f"{name}\n" * 3


def test_rows_that_are_printed_one_at_a_time_line_up(capsys):
    show_sections([table((), [row], align="<", widths=[5])] for row in (["a", "b"], ["three", "c"]))
    assert capsys.readouterr().out == "a      b\n\nthree  c\n"
