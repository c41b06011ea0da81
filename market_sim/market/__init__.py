"""One round: the market, its outcome and the utilities. No files, no time."""
