"""From cells of text to typed columns: numbers, amounts, dates and times."""
