"""ARMAX, output-error and Box–Jenkins models: A y = (B / F) u + (C / D) e + c."""
