"""A twin's settings for looking further than the coming epoch."""

from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator

from twin.core.sections import Section

# A whole day of five-minute epochs, also where a change of the clocks makes it 25 hours long.
MOST_EPOCHS = 300


def parse_epochs(given: Any) -> int | Literal["day"]:
    text = str(given).strip().lower().removesuffix(".0")
    if text == "day":
        return "day"
    if not (text.isdecimal() and len(text) < 10 and 1 <= int(text) <= MOST_EPOCHS):
        raise ValueError(
            f'{given!r:.60} is not allowed; give a whole number from 1 to {MOST_EPOCHS}, or "day"'
        )
    return int(text)


class OutlookSettings(Section):
    """How far each snapshot forecasts. Later epochs use each instance once, with so many `replications`."""

    epochs: Annotated[int | Literal["day"], PlainValidator(parse_epochs)] = 1
    replications: int = Field(default=8, ge=1, le=4096)
    plan_staff: bool = True

    @property
    def is_on(self) -> bool:
        return self.epochs != 1
