"""From a model to the runtime's tables: steps, gains, θ and δ."""
