"""What the text of a cell stands for: a number, a rate, a year or a date."""
