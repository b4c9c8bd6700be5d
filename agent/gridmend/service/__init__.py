"""The long-running agent: MQTT, the journal and the solver's worker process."""

PASSWORD_VARIABLE = "GRIDMEND_PASSWORD"
