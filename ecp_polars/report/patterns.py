def without_patterns(*a): pass
Plain=None
