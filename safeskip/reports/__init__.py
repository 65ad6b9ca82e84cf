"""The tables, figures and pages that show results to a reader.

Start at `page.py`, which writes every report.html. Each kind of result has a module for its tables
and one for its page, such as `sweep_tables.py` and `sweep_page.py`. What they share is in
`tables.py` and `figures.py`.
"""
