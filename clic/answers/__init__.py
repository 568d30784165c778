"""From draws to answers: each module answers one question."""
