"""The truthful replacement: a two-sided deferred-acceptance auction on sealed bids."""
