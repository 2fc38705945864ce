"""Step records on their way out while the run goes on: to an MQTT broker and to InfluxDB."""
