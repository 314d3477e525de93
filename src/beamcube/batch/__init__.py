"""`run`: the job, its work units, and the workers and clusters that do them."""
