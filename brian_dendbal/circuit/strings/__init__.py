"""Brian2 strings: checked, taken apart, bounded and integrated."""
