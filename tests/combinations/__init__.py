"""Every question, asked of calls that cross the features, and checked against plainer calls.

`axes.py` lists the features, `questions.py` the questions, and `refusals.py` what may be refused.
`calls.py` turns a row of features into a call, `rows.py` chooses the rows, `checks.py` runs one.
"""
