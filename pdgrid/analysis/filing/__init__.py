"""What a bank files beside its PDs: long-run averages, capital and the change from last year."""
