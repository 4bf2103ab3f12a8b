"""A contact centre's agents as people: each with a speed, skills, time away and a shift."""
