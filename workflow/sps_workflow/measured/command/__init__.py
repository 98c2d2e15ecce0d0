"""`sps region`: its options, the text that it prints and the files that it writes."""
