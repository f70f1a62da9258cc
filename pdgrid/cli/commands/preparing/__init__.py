"""What a job needs: its data, priors and references."""
