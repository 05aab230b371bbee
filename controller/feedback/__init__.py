"""From a problem to linear programs, and from their solutions to plans and commands."""
