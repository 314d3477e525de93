"""Arguments in, one library call, result printed."""
