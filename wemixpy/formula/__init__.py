"""From a formula's text to the labelled columns of X and Z. Private.

Take ``y ~ log(x) * f + (1|g)``. Its *atoms* are ``log(x)`` and ``f``, and the *terms* of its fixed
part are products of atoms: the intercept, ``log(x)``, ``f`` and ``log(x):f``.

1. Read the text. No data is needed yet.

   _items      cuts it into operators, atoms and parentheses
   _split      finds the outcome, fixed terms, offsets and bars: a `ParsedFormula`
   _syntax     parses each atom into a tree of `Node`
   _spelling   gives one key to all the ways of writing an atom
   _update     makes one formula from another

2. Meet the data's column names.

   _bind       decides which names are columns and which are functions or constants, and tells
               which columns an atom cannot do without, and so which rows are lost
   _hints      says what may have been meant by a column that the data lacks

3. Compute each atom: a column of numbers, a factor, or a basis of several columns.

   _values     the types that expressions take, their conversions, and c(), seq() and quantile()
   _evaluate   walks the tree, and remembers what the fit's rows taught it for new rows
   _operators  arithmetic, comparisons and logic
   _functions  the table of every name that a formula can use; add a function here
   _factors    factor(), relevel(), cut() and their like
   _bases      scale(), poly() and splines
   _foreign    calls to numpy's functions and pandas' methods

4. Make the columns.

   _coding     turns each atom's value into numeric columns, a factor by its contrasts, and
               multiplies these into each term's labelled columns
   _labels     the record of a label: its atoms, levels, reference and category
   _names      finds such labels in a user's text, such as a hypothesis
   _remarks    notes where R would give other numbers

A `Node` has a kind, a text and children. A call's children are its function (child 0) and then its
arguments, an operator's are its operands, and a named argument's only child is its value.
A factor's *codes* are the positions of its rows' levels, from 0, with -1 where a row is missing.
`Note(text)` is a warning, and `Note(text, None)` a remark that only the summary shows.
In a message, `listed(values, n)` quotes the first n values; n is only a matter of its length.

When two levels count as the same is decided in `wemixpy/_same_label.py`.
Only `_formulaic` touches formulaic. `data/_predictors.py` chains steps 3 and 4.
"""
