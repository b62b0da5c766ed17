"""The vector type, compiler policy, and the recurrence that the kernels share."""
