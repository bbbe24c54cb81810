"""Likelihoods, optimisers, batching and the compiled-program cache: arrays in, arrays out."""
