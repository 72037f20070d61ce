"""What a signal is: recordings, armbands, gestures, and a simulator that makes them."""
