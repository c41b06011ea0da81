"""Posted prices: the rule, on the public interface, and the search for its own prices."""
