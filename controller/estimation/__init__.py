"""From measurements to the state that a command will meet: filtering, gating and delay."""
