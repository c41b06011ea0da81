"""The kinds of lie. Each proposes ploys, and values an outcome at the liars' true types."""
