"""Future values of a book on simulated paths, and what follows from them."""
