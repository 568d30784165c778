"""From draws to answers. `fit.Fit` is the face; each other module answers one question."""
