//! Likelihoods and priors.
