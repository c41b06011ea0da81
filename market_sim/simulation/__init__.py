"""One replication on SimPy: arrivals, agents, policies, the platform and collectors."""
