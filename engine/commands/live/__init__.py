"""The loop on a Kafka topic, and the workers that score one."""
