"""What a whole gate set shows, beyond each of its gates."""
