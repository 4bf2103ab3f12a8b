"""Two durations that go together, joined by a Gaussian copula."""
