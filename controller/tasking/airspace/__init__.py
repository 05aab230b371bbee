"""Where vehicles may fly: no-fly zones, the fence, the ways round them, and the wind."""
