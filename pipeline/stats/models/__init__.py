"""One division's logistic models: from a frame to a design matrix, a fit, its tables and a saved model."""
