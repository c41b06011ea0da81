"""The figures. Each draws on an `ax`, or on a new one, and returns it."""
