"""The supervisors' tests of PDs, whoever made them."""
