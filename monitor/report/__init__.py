"""What the daemon shows: metrics, the HTTP API and logs."""
