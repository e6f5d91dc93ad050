"""Running a model under scenarios, with given parameters or with draws of them."""
