"""Pay-as-bid: a plain reference, and a compiled version with the same outcomes."""
