"""From an OpenTURNS event to a limit state in standard space; the call budget; recorded runs."""
