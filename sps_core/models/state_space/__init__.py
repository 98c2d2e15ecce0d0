"""x[t+1] = A x[t] + B u[t] + noise[t], with a state that is measured."""
