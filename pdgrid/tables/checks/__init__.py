"""What must hold of the counts, whatever shape they came in.

A check may use a rule of thumb, since it can only refuse or warn. None changes a count.
"""
