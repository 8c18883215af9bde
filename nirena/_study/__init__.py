"""From an fMRIPrep folder to a folder of results that can be trusted. Start at ``engine``.

Every file is written through a ``Ledger``, which records what it was made from. Whether a file is
up to date is decided from that record alone. After a call, the folder is what a fresh call would
have written, or a warning names what differs.
"""
