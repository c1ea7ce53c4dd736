"""All that touches the world: topics, Redis, files, HTTP and the command line."""
