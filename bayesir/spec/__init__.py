"""The statistical model as data: parameters → predictors → solver → streams → likelihoods."""
