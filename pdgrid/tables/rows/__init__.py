"""Turn the rows below the header into records."""
