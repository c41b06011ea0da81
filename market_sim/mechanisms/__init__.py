"""Market -> Outcome: the built-in mechanisms, and the way in for plug-ins."""
