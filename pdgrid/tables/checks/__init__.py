"""What must hold of the counts, whatever shape they came in."""
