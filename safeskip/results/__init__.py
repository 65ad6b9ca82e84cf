"""Results folders, and the worker processes and cluster jobs that fill them.

Nothing here knows what a case or a run is. Start at folder.py, which describes a folder and its
parts, the pieces of work that are stored one by one. workers.py computes parts on this machine and
cluster.py through Slurm. migrations.py reads the folders of earlier releases, and statistics.py
gives savings their confidence intervals.
"""
