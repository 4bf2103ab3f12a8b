"""Which rows of Asterisk's Master.csv are a centre's calls."""

from twin.ingest.logs.named.asterisk_cdr import APPLICATION, CONTEXT
from twin.ingest.survey.draft import Draft
from twin.ingest.survey.words import direction_of
from twin.reading.sheets import Sheet


def find_dialled_calls(sample: Sheet, draft: Draft) -> None:
    """Where no call went through a queue, take those that were dialled through to the phones."""
    applications = {word.lower() for word in sample.cells_of(APPLICATION).texts}
    if "queue" in applications or "dial" not in applications or draft.get(("import", "only", APPLICATION)):
        return
    draft.guess(("import", "only", APPLICATION), "Dial", "no call went through a Queue")
    contexts = sorted(set(sample.cells_of(CONTEXT).texts))
    if inbound := [word for word in contexts if direction_of(word) != "out"]:
        draft.guess(("import", "only", CONTEXT), inbound, "the contexts of incoming calls; remove any other")
    draft.report("rows", "those that Dial a phone, since there is no Queue; check that none is outgoing")
