"""How one split is fitted. Start reading at ``learner``."""
