"""What a recogniser must offer, and the records in which it answers."""
