"""Questions put to a solution: values, gradients and optimal paths."""
