"""The d_t, d_r, d_b rules that set the targets. It may import `trajectory` and below."""
