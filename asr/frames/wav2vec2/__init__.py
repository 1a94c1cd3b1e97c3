"""wav2vec 2.0 with a CTC head, and its kin XLS-R and MMS."""
