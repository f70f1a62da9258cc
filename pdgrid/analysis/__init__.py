"""What follows from stored results. Nothing here samples."""
