"""The data model, and its checks of names and places. It may import `readers`, not the plant."""
