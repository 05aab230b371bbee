"""What a mission is, how it is read, and what makes a plan for it valid."""
