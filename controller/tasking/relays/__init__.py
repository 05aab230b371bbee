"""Where relays are needed for given sorties, and which free vehicles fly them."""
