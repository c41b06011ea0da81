"""Does lying pay? One engine answers that, and a mechanism is a black box to it.

Start with `lies/time.py`, a short kind of lie. `lies/__init__.py` says how to add another.

A lie takes these steps, whatever its kind:

1. Its `Kind` lists an agent's ways to lie, with the prices left open (`manipulation.py`).
2. A search chooses prices (`search.py`). The `Referee` clears the market as lied, and values the
   outcome at the liars' true types (`referee.py`). A lie that seems to pay is a `Candidate`.
3. `confirm` clears it again (`confirmation.py`), and rules out rounding and luck (`noise.py`).
   It is then a `Finding` (`findings.py`).
4. With its true market, it is a `Counterexample`, to be shrunk and saved (`counterexample.py`).

A loss or a deficit in the truthful outcome (`properties.py`) joins at the last step.

Three commands give the engine its markets:

- `audit.py` gives it one market, and looks for every agent's best lie.
- `falsify.py` gives it random ones (`market_search.py`), up to the first counterexample.
- `check.py` does that for every property at once, each on a fixed count of markets
  (`schedule.py`) and on several processes (`crew.py`). It fills in a `Scorecard`.

`prove` (`proving/`) finds its candidates with a solver in place of a search, and joins at step 3.

The kind `price` has a finer search in step 2 (`price_search.py`, over `bidder.py`), which learning
agents and the figures use too. A new kind needs neither file.
"""
