"""Real flight logs: PX4 ULog, MAVLink telemetry logs and ArduPilot DataFlash."""
