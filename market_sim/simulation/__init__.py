"""One replication of a marketplace, on SimPy.

Start at `marketplace.py`, which runs three processes: `requesters.py`, `providers.py` and
`platform.py`. What the two sides do alike is in `side.py`, and `collectors.py` logs it all.
What follows a hire is in `work.py`, and `deliveries.py` makes it known when the work is finished.

An agent is no object. It is a row of an `AgentBatch` for as long as a *visit* lasts, which is from
an arrival until it is served or gives up. The `World` draws who comes, and `State` is all that one
round hands on to the next.

A *counterfactual* plays on from a copy of the state, with one agent, the *deviant*, on another
policy. It may go past the end of the run, into *overtime*, to let that agent's visit finish.
"""
