"""What kernels decide by default: the rule that chooses a kernel, its transforms and its prior."""
