"""From a StudySpec to its cells, to a Plan of the blocks that its store lacks, and to the tasks that compute them."""
