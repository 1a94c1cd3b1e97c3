"""The gain network, which tells speech from noise in mel powers by sound alone."""
