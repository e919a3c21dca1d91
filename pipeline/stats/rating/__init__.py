"""From the divisions' fits to hospitals' rates. `rates.hospital_rates` is the whole way."""
