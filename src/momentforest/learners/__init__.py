"""Learning conditional means: folds, cross-fitting, the scikit-learn adapter and the default learner."""
