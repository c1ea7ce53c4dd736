"""Kafka: topics, clients, and the batches that feed the agents."""
