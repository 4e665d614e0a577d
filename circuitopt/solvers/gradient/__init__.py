"""Local solvers that linearise the errors: Huber, ℓ1, ℓ2 and minimax, assembled from shared parts."""
