"""What each kind of component promises, as rules that say how to mend a breach."""
