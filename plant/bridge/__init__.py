"""Between MAVLink and MQTT. `guard` decides what may reach the aircraft."""
