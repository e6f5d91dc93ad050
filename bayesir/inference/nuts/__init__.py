"""Chains of nutpie's No-U-Turn sampler, run until they converge."""
