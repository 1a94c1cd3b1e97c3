"""What a job must do, and why: the sources as they are now, set against what DEST holds."""
