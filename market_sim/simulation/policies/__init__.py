"""How agents turn their true prices into reports."""
