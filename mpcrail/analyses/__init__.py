"""Plans, ETCS curves and predictions. It may import `loop` and below."""
