"""Making records: from results to the tables and files of a run folder."""
