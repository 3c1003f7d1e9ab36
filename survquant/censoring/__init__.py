"""Product-limit estimates, and the rules that turn them into weights for the solver."""
