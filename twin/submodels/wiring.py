"""Check that a model can give a submodel what it reads, and act on what it chooses."""

from collections.abc import Iterator, Sequence

from twin.core.errors import suggest
from twin.submodels.base import Submodel
from twin.submodels.surrogates.classifier import Classifier
from twin.submodels.surrogates.learning import Supervised


def wiring_mistakes(submodel: Submodel, offered: Sequence[str], options: Sequence[str] = ()) -> Iterator[str]:
    """Yield each mistake in a submodel's table as "key: problem". Categories are offered as `name=value`."""
    if isinstance(submodel, Supervised):
        yield from _feature_mistakes(submodel, offered)
    if isinstance(submodel, Classifier):
        for choice in submodel.choices:
            if choice not in options:
                yield f"choices: {choice!r} cannot be chosen here; {suggest(choice, options)}"


def _feature_mistakes(submodel: Supervised, offered: Sequence[str]) -> Iterator[str]:
    numbers = [name for name in offered if "=" not in name]
    categories: dict[str, list[str]] = {}
    for name, _, value in (each.partition("=") for each in offered if "=" in each):
        categories.setdefault(name, []).append(value)
    for name in submodel.inputs.numbers:
        if name in categories:
            yield f"features: {name!r} is a category; write categories = {{ {name} = {categories[name]} }}"
        elif name not in numbers:
            yield f"features: the model does not know {name!r} at this point; {suggest(name, numbers)}"
    for name, values in submodel.inputs.categories.items():
        if name not in categories:
            yield f"categories: the model does not know {name!r} at this point; {suggest(name, categories)}"
            continue
        for value in values:
            if value not in categories[name]:
                yield f"categories.{name}: there is no {value!r}; {suggest(value, categories[name])}"
