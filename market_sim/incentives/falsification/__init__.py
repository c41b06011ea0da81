"""The search of random markets for a violation, and the shrinking of what it finds."""
