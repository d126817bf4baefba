"""The durable log: one small interface, with Kafka and SQLite behind it."""
