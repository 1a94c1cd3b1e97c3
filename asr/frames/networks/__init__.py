"""The parts that the frame models' networks share."""
