"""`explore`: a page on which a reader moves one report, and sees what two mechanisms do."""
