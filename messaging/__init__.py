"""What is carried: message types, topics, the MQTT link, and recordings."""
