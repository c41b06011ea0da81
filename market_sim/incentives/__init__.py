"""Property checks, the search for lies, and shrinking. A mechanism is a black box here."""
