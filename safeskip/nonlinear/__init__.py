"""Non-linear plants: a linear model, and a proved bound on all that it leaves out."""
