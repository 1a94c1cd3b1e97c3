"""A Ray pool of long-lived actors that load once and run shards. It knows nothing of speech."""
