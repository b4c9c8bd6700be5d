"""The long-running agent: MQTT, the journal and the solver's worker process."""
