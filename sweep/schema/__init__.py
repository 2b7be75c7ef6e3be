"""What a sweep file is made of: values, limits, axes, profiles and tables."""
