"""The central methods. Each turns a mission into a draft, and says what it has proven."""
