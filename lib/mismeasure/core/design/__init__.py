"""The design-based estimate, by raking: what `fit_raking` gives, and every `design_based`."""
