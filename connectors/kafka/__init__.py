"""Kafka topics: reaching them, reading them and writing to them."""
