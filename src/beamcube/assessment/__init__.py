"""Long-term figures, typical years and weather files: what a client is handed."""
