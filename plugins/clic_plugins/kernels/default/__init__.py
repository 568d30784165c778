"""The default kernel: the rule that chooses it, its transforms and its prior."""
