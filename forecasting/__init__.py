"""Arrays in, arrays out: no Kafka, Redis, network, file or wall clock."""
