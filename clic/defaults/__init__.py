"""What a run decides for itself: the numbers of clusters, a power, where chains start, and how long they go."""
