"""The closed loop and Gymnasium. It may import `files`, `results` and below."""
