"""All that is worked out once from a model: gains, θ, δ, guarantees, the oracle, fits."""
