"""`check`: the search for every property at once, on all cores, and its scorecard."""
