"""The contact centre: classes of contacts, groups of agents, skills with priorities, abandonment."""
