"""Users' own code: loading it, naming it, and noticing when it has changed."""
