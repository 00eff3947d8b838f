"""Behind a decoder of soft values: draw towards its known rivals, and split along its margin for the rest."""
