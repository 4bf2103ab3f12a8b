"""Events seen against events expected: the statistic behind the monitors of arrivals and durations."""


def excess(seen: float, expected: float, reference_share: float = 0.0) -> tuple[float, float] | None:
    """Return the relative excess of events and its variance, or None where none was seen or expected.

    Weighted by their precision, excesses add up to plain seen minus expected, so small epochs bring no
    bias. Dividing by a mix of the two, one part seen to two expected, takes out the skew of a count (it
    matches the likelihood ratio to third order). `reference_share` is the size of this sample over the
    size of the one that `expected` rests on, where that error is this epoch's alone.
    """
    information = (seen + 2 * expected + reference_share * (2 * seen + expected)) / 3 / (1 + reference_share)
    if information <= 1e-9:
        return None
    return (seen - expected) / information, (1 + reference_share) / information
