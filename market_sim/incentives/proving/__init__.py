"""Proving a mechanism's claims for all real prices, by running its own code on symbols.

1. A `Shape` fixes everything about a market but its prices (`shapes.py`).
2. The mechanism is given a `Price` in place of each float (`symbols.py`). Each comparison is
   answered from a *witness*, which is one choice of the prices, and is recorded.
3. Prices that would answer some comparison the other way are another `Region`, and get a run of
   their own (`regions.py`). The runs make a decision tree, with an outcome at each leaf.
4. Each run is held to an ordinary clearing of its witness (`paths.py`), and the user's code is
   watched for anything that could tell a symbol from a float (`watching.py`).
5. The solver looks in the tree for prices at which a claim fails (`claims.py`).

Code that cannot run on symbols is tried on a grid of prices instead (`grid.py`). `schedule.py`
works through the shapes from the smallest up, and `proof.py` says what came of it.
"""
