"""Tables -> summaries, figures and notebooks."""
