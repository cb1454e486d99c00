"""Methods for sums of squares and likelihoods."""
