"""What `joint` and `smooth` share: all grades under one correlated factor.

Grade g defaults in year t with probability Phi(a_g + u_t), with the level
a_g = Phi^-1(PD_g) / sqrt(1 - rho) and the offset u_t = -sqrt(rho / (1 - rho)) S_t. The two methods
differ only in their prior on the levels, and in how they draw them.

- `method` has the job keys, `correlation_prior` the priors of rho and theta, and `model` the
  likelihood;
- `index` has the key `cycle`, `link` the factor's law under it, and `source` its provenance;
- `offsets` approximates the posterior of the offsets, and `paths` draws from that;
- `typical` finds the levels and offsets against which scenarios are drawn;
- `survey` weighs a grid of correlations, and `correlation_table` draws from it;
- `proposal` weights the draws by the true density, and turns their sums into results.
"""
