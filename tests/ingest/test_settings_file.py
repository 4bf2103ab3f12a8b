import pytest

from tests.ingest.support import TWIN, written
from twin.core.errors import InputError
from twin.ingest.settings_file import load_settings

TEXT = TWIN + 'import.columns.talk = "Gespräch"  # Dauer\n'
SAVINGS = {
    "UTF-8": TEXT,
    "UTF-8 with a mark": TEXT.encode("utf-8-sig"),
    "UTF-16": TEXT.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 big-endian": ("\ufeff" + TEXT).encode("utf-16-be"),
    "UTF-16 with no mark": TEXT.encode("utf-16-le"),
    "UTF-32": TEXT.encode("utf-32"),
    "Windows-1252": TEXT.encode("cp1252"),
    "one line from another editor": "# für alle\n".encode("cp1252") + TEXT.encode(),
    "CR": TEXT.replace("\n", "\r"),
    "Ctrl-Z": TEXT + "\x1a",
    "no-break spaces": TEXT.replace(" = ", "\xa0=\xa0"),
}


@pytest.fixture
def load(tmp_path):
    return lambda content: load_settings(written(tmp_path / "config.toml", content))


@pytest.mark.parametrize("saving", SAVINGS)
def test_each_saving_gives_the_same_settings(load, saving):
    settings = load(SAVINGS[saving]).one(None).settings
    assert settings.importing.columns == {"talk": "Gespräch"}
    assert repr(settings) == repr(load(TEXT).one(None).settings)


@pytest.mark.parametrize(("code_page", "word"), [("cp1251", "Разговор"), ("cp932", "通話表")])
def test_the_code_page_of_the_files_serves_for_the_settings_too(load, code_page, word, caplog):
    text = TEXT.replace("Gespräch", word) + f'files.encoding = "{code_page}"\n'
    assert load(text.encode(code_page)).one(None).settings.importing.columns == {"talk": word}
    assert not caplog.text


def test_a_guessed_code_page_is_reported(load, caplog):
    load(TEXT.encode("cp1252"))
    assert "read as Windows-1252" in caplog.text


def test_paths_start_at_the_settings_file(load, tmp_path):
    settings = load(TWIN + 'submodels.handling.data = "in/handling.csv"')
    assert settings.one(None).settings.submodels["handling"].data == tmp_path / "in/handling.csv"
    assert settings.daemon.storage.dir == tmp_path / "twin-data"


def test_a_kpi_of_a_class_needs_no_quotes(load):
    more = "limits.regular.abandon_ratio.upper = 0.1\ndrift.tolerance.regular.abandon_ratio = 0.02"
    settings = load(TWIN + more).one(None).settings
    assert settings.limits["regular.abandon_ratio"].upper == 0.1
    assert settings.drift.tolerance == {"regular.abandon_ratio": 0.02}


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        ("", ["twins: is missing"]),
        ("[mqqt]\n" + TWIN, ["unknown key 'mqqt'", "did you mean 'mqtt'"]),
        (TWIN + 'epoc = "1h"', ["twins.support: unknown key 'epoc'", "did you mean 'epoch'"]),
        (TWIN + 'epoch = "half"', ["twins.support.epoch: 'half'", '"30m"']),
        (TWIN + "epoch = 30m", ["not valid TOML", "line 11", "in quotes"]),
        (TWIN + "epoch = \u201c30m\u201d", ["line 11", "curly quotes"]),
        (TWIN + 'submodels.handling.data = "C:\\data"', ["line 11", "Windows path"]),
        (TWIN + "level = 90", ["twins.support.level: 90", "0.999"]),
        (TWIN + "design = { instances = 4096, stacks = 4096 }", ["twins.support.design", "20,000,000"]),
        (TWIN.replace("Europe/Berlin", "Europe/Berln"), ["timezone: 'Europe/Berln'", "'Europe/Berlin'"]),
        (TWIN.replace("Europe/Berlin", "berlin"), ["timezone: 'berlin'", "'Europe/Berlin'"]),
        (TWIN.replace('"gamma"', '"gama"'), ["submodels.handling", "'gama'", "'gamma'"]),
        (TWIN.replace('service = "handling"', 'service = "handle"'), ["regular.service", "'handling'"]),
        (TWIN.replace("mean_wait_seconds", "mean_wait"), ["kpis", "'mean_wait'", "'mean_wait_seconds'"]),
        (TWIN + 'messages.topic = "pbx/#"', ["messages.topic: 'pbx/#'", "in full"]),
        (TWIN + 'messages.fields.stat.agents = "a"', ["messages.fields", "'stat'", "'state'"]),
        (TWIN + 'messages.fields.kpis.mean_wait = "a"', ["messages.fields", "'mean_wait_seconds'"]),
        (TWIN + 'messages.fields.observations.handlng = "a"', ["messages.fields", "'handling'"]),
        (TWIN + 'files.encoding = "ansii"', ["files.encoding: 'ansii'", "cp1252"]),
        (TWIN + 'files.date_order = "us"', ["files.date_order: 'us'", "'mdy'"]),
        (TWIN + 'import.columns.arived = "At"', ["import.columns: unknown key 'arived'", "'arrived'"]),
        (TWIN + 'import.classes.Sales = "sales"', ["import.classes.Sales: there is no 'sales'", "regular"]),
        (TWIN + 'import.outcomes.OK = "fine"', ["import.outcomes.OK: 'fine'", "'answered'"]),
    ],
    ids=lambda each: each[-1] if isinstance(each, list) else "",
)
def test_a_mistake_is_named_with_its_place_value_and_mend(load, text, parts):
    with pytest.raises(InputError) as caught:
        load(text)
    assert [part for part in ["config.toml: ", *parts] if part not in str(caught.value)] == [], caught.value


def test_all_mistakes_are_listed_at_once(load):
    with pytest.raises(InputError) as caught:
        load(TWIN + "level = 90\nseed = -1")
    assert len(str(caught.value).splitlines()) == 2


def test_a_line_that_is_not_toml_is_not_shown(load):
    with pytest.raises(InputError) as caught:
        load("mqtt.password = hunter2\n" + TWIN)
    assert "hunter2" not in str(caught.value)


def test_a_file_that_is_not_there(tmp_path):
    with pytest.raises(InputError, match=r"gone\.toml: No such file.* -c"):
        load_settings(tmp_path / "gone.toml")


def test_choosing_a_twin(load):
    settings = load(TWIN + TWIN.replace("support", "sales"))
    assert settings.one("sales").name == "sales"
    with pytest.raises(InputError, match="support, sales; choose one with --twin"):
        settings.one(None)
    with pytest.raises(InputError, match="no twin 'sale'; did you mean 'sales'"):
        settings.one("sale")
