"""Exact values for one pool with exponential arrivals, service and patience."""

import numpy as np
from scipy.linalg import expm


def mean_queue_lengths(agents, arrival_rate, service_mean, patience_mean, horizon=1800.0, most=80):
    """The expected time-average queue, for each number of contacts present at the start."""
    present = np.arange(most + 1)
    waiting = np.maximum(present - agents, 0)
    leaving = np.minimum(present, agents) / service_mean + waiting / patience_mean
    rates = np.diag(np.full(most, arrival_rate), 1) + np.diag(leaving[1:], -1)
    # With the reward as one more column, the matrix exponential holds its integral over time.
    augmented = np.zeros((most + 2, most + 2))
    augmented[:-1, :-1] = rates - np.diag(rates.sum(axis=1))
    augmented[:-1, -1] = waiting
    return expm(augmented * horizon)[:-1, -1] / horizon
