"""Fitting the surrogates: the training points, radial-basis models, scales, and where points fail."""
